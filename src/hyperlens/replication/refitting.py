"""Check a package against the data: its fingerprint, and its fits made again."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hyperlens.engine.executor import ExecutorFactory
from hyperlens.engine.tasks import missing_tasks
from hyperlens.fitting.tasks import FitTask
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.data_checks import check_description, check_fingerprint
from hyperlens.replication.fit_comparison import compare_fits, same_plan
from hyperlens.replication.recomputing import unchecked_tables
from hyperlens.replication.runnable import runnable_study
from hyperlens.replication.whole_study import check_whole_study
from hyperlens.runner.backtest import complete_study
from hyperlens.runner.prepared import PreparedStudy, prepare_study
from hyperlens.runner.publishing import Publisher
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import ScoredStudy, StoredStudy

_ALL_BUT_EQUAL = 1e-12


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
        fingerprint = check_fingerprint(package.manifest.data, prepared.manifest.data)
        yield fingerprint
        if fingerprint[0] is Outcome.MISMATCH:
            yield Outcome.NOT_PROVED, "That the series come from the data. Nothing was fitted."
            yield unchecked_tables(package)
            return
        tasks = prepared.missing() if asked.sample is None else _sample(prepared, asked)
        with asked.new_executor(runnable.study) as executor:
            prepared.begin()
            complete_study(prepared, tasks, executor, Publisher(folder))
        again = StoredStudy(folder)
        yield from check_description(package, again)
        gaps: dict[str, float] = {}
        yield from _check_fits(package, again, gaps)
        yield from ((Outcome.NOT_PROVED, reason) for reason in runnable.left_out)
        if is_whole and not runnable.left_out and len(gaps) == len(package.models):
            inexact = [name for name, gap in gaps.items() if gap > _ALL_BUT_EQUAL]
            yield from check_whole_study(package, again, inexact)
            return
    if not is_whole:
        text = f"The configurations outside the sample, which was drawn with --seed {asked.seed}."
        yield Outcome.NOT_PROVED, text
    yield unchecked_tables(package)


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
    return missing_tasks(prepared.plan, prepared.matrix, everything - wanted, may_defer=True)


def _check_fits(
    package: ScoredStudy, again: StoredStudy, gaps: dict[str, float]
) -> Iterator[Check]:
    """`gaps` gets the largest gap of each model that could be compared."""
    for name in package.manifest.study["models"]:
        if name not in again.models:
            continue
        record = again.models[name].record
        if name not in package.models or not same_plan(package.models[name].record, record):
            text = f"Model {name}: its configurations or refits are not those of its study."
            yield Outcome.MISMATCH, text
        elif (comparison := compare_fits(package, again, name)).fits:
            gaps[name] = comparison.largest
            yield comparison.check()
        else:
            yield (
                Outcome.NOT_PROVED,
                f"The series of model {name}: it needs all of its members' fits.",
            )
