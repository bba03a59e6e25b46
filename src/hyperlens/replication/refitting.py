"""Check a package against the data: its fingerprint, and its fits made again."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hyperlens.common.text import counted, listed
from hyperlens.engine.executor import ExecutorFactory
from hyperlens.engine.tasks import missing_tasks
from hyperlens.fitting.tasks import FitTask
from hyperlens.panel.panel import DataRecord
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.differences import relative_gap, table_difference
from hyperlens.replication.fit_comparison import TOLERANCE, compare_fits, same_plan
from hyperlens.replication.recomputing import LIVE_RECORD, tables_of_firms, unchecked_tables
from hyperlens.replication.runnable import runnable_study
from hyperlens.replication.tried import PACKAGE_TABLES
from hyperlens.results.sharing import shareable
from hyperlens.runner.backtest import complete_study
from hyperlens.runner.prepared import PreparedStudy, prepare_study
from hyperlens.runner.publishing import Publisher
from hyperlens.store.folder import StudyFolder
from hyperlens.store.snapshot import months_table
from hyperlens.store.study import ScoredStudy, StoredStudy

_ROUNDING = 1e-9
_ALL_BUT_EQUAL = 1e-7  # Fits that are this close sort firms alike, and choose the same winners.
# These also rest on the folder's history, or quote notices of the data.
_OF_HISTORY = {
    *("scorecard", "hurdles", "haircuts", "warnings", "verdict", "snooping", "significance"),
    *("disclosure", "tried", LIVE_RECORD),
}


@dataclass(frozen=True)
class Refit:
    """What the verifier has asked to be fitted again."""

    data: Path | None
    sample: int | None  # Configurations of each model. None is all of them.
    seed: int
    allow_code: bool
    new_executor: ExecutorFactory


def check_against_data(package: ScoredStudy, asked: Refit) -> Iterator[Check]:
    """Yield what follows from preparing the data, and from fitting on it."""
    is_whole = asked.sample is None
    runnable = runnable_study(
        package.manifest.study, asked.data, allow_code=asked.allow_code, whole=is_whole
    )
    with tempfile.TemporaryDirectory(prefix="hyperlens-verify-") as scratch:
        folder = StudyFolder(Path(scratch))
        prepared = prepare_study(runnable.study, None, folder)
        given, found = package.manifest.data, prepared.manifest.data
        if given.fingerprint != found.fingerprint:
            yield Outcome.MISMATCH, _other_data(given, found)
            yield Outcome.NOT_PROVED, "That the series come from the data. Nothing was fitted."
            yield unchecked_tables(package)
            return
        yield Outcome.PROVED, f"The data has the study's fingerprint, {found.fingerprint}."
        tasks = prepared.missing() if asked.sample is None else _sample(prepared, asked)
        with asked.new_executor(runnable.study) as executor:
            prepared.begin()
            complete_study(prepared, tasks, executor, Publisher(folder))
        again = StoredStudy(folder)
        yield from _check_months(package, again)
        gaps: list[float] = []
        yield from _check_fits(package, again, gaps)
        yield from ((Outcome.NOT_PROVED, reason) for reason in runnable.left_out)
        if is_whole and not runnable.left_out and len(gaps) == len(package.models):
            yield from _check_the_rest(package, again, is_exact=max(gaps) <= _ALL_BUT_EQUAL)
            return
    if not is_whole:
        text = f"The configurations outside the sample, which was drawn with --seed {asked.seed}."
        yield Outcome.NOT_PROVED, text
    yield unchecked_tables(package)


def _other_data(given: DataRecord, found: DataRecord) -> str:
    facts = ("rows", "firms", "first_month", "last_month")
    differences = [
        f"{name.replace('_', ' ')}: {getattr(found, name)} here, {getattr(given, name)} there"
        for name in facts
        if getattr(given, name) != getattr(found, name)
    ]
    if other := set(given.features) ^ set(found.features):
        differences.append(f"features that only one has: {listed(sorted(other), 5)}")
    how = "; ".join(differences) or "it has as many rows and firms, but some value or id differs"
    return (
        f"This is not the study's data. Its fingerprint is {found.fingerprint}, and the package "
        f"has {given.fingerprint} ({how})."
    )


def _sample(prepared: PreparedStudy, asked: Refit) -> list[FitTask]:
    """Tasks for some configurations of each grid, at every refit, and for some searches."""
    random = np.random.default_rng(asked.seed)
    everything: set[tuple[str, str]] = set()
    wanted: set[tuple[str, str]] = set()
    for record in (source.record for source in prepared.plan.fitted):
        keys = [[(c.key, s.key) for s in record.splits] for c in record.configs]
        units = keys if record.grid_configs else [[key] for key in keys[0]]
        everything.update(*units)
        wanted.update(*(units[at] for at in random.permutation(len(units))[: asked.sample]))
    return missing_tasks(prepared.plan, prepared.matrix, everything - wanted)


def _check_months(package: ScoredStudy, again: StoredStudy) -> Iterator[Check]:
    given, made = (months_table(study.calendar) for study in (package, again))
    if not package.manifest.window_means:  # An older release did not store them.
        given, made = (table.drop("window_mean", "mean_gain") for table in (given, made))
    if fault := table_difference(given, made, _ROUNDING):
        yield Outcome.MISMATCH, f"months.csv is not what the data gives: {fault}."
    if again.manifest.factors and again.manifest.factors != package.manifest.factors:
        yield Outcome.MISMATCH, "The factors' returns are not those of the package."


def _check_fits(package: ScoredStudy, again: StoredStudy, gaps: list[float]) -> Iterator[Check]:
    """`gaps` gets the largest gap of each model that could be compared."""
    for name in package.manifest.study["models"]:
        if name not in again.models:
            continue
        record = again.models[name].record
        if name not in package.models or not same_plan(package.models[name].record, record):
            text = f"Model {name}: its configurations or refits are not those of its study."
            yield Outcome.MISMATCH, text
        elif (comparison := compare_fits(package, again, name)).fits:
            gaps.append(comparison.largest)
            yield comparison.check()


def _check_the_rest(package: ScoredStudy, again: StoredStudy, *, is_exact: bool) -> Iterator[Check]:
    """The series and tables that take firms' forecasts.

    If the fits differ by rounding, validation may choose other winners. A difference here is then
    no proof of a fault.
    """
    public, faults = shareable(again, PACKAGE_TABLES.values()), []
    names = [n for n in package.saved.tables if n in PACKAGE_TABLES and n not in _OF_HISTORY]
    for name in sorted(names):
        given, made = package.saved.tables[name], PACKAGE_TABLES[name](public)
        if fault := table_difference(given, made, TOLERANCE):
            faults.append(f"tables/{name}.csv ({fault})")
    for group, by_subject in public.aggregates.series.items():
        given_series = package.aggregates.series.get(group, {})
        subjects = by_subject.keys() & given_series.keys()
        rows = (
            pair for of in subjects for pair in zip(given_series[of], by_subject[of], strict=False)
        )
        if any(relative_gap(*pair) > TOLERANCE for pair in rows):
            faults.append(f"series/{group}.csv")
    given_facts = package.aggregates.facts
    for name, value in public.aggregates.facts.items():
        if isinstance(value, float) and not np.isclose(
            given_facts.get(name, np.inf), value, TOLERANCE, equal_nan=True
        ):
            faults.append(f"facts.json ({name})")
    if not faults:
        count = len(set(tables_of_firms(package)) - _OF_HISTORY)
        yield (
            Outcome.PROVED,
            f"The whole study was run again. Its other monthly series, and the "
            f"{counted(count, 'table')} from firms' data, are the package's to {TOLERANCE:.1%}.",
        )
    elif is_exact:
        yield from (
            (Outcome.MISMATCH, f"A run of the whole study gives another {f}.") for f in faults
        )
    else:
        yield (
            Outcome.NOT_PROVED,
            f"What takes firms' forecasts: {listed(faults, 3)}. These differ from a run of the "
            "whole study, but so do the fits, and that can change validation's winners. Use the "
            "author's versions and kind of processor.",
        )
