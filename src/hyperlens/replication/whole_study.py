"""Compare a package with a run of its whole study, in all that takes firms' forecasts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hyperlens.common.text import listed
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.differences import relative_gap, table_difference
from hyperlens.replication.recomputing import LIVE_RECORD, tables_of_firms
from hyperlens.replication.tried import PACKAGE_TABLES
from hyperlens.results.sharing import shareable
from hyperlens.store.package.contents import FACTS, table_file
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.skill.tried import OTHER_ROWS
from hyperlens.tables.skill.warnings import RECORD_FAULTS
from hyperlens.tables.spec import Needs

_TOLERANCE = 0.01  # Rounding can swap two firms at a portfolio's boundary.
# These series are kept under a hash of their forecasts, so their tables are compared instead.
_BY_HASH, _THEIR_TABLES = ("traded", "remedies"), ("configs", "validated", "remedies")
_OF_EARLIER_RUNS = ("earlier_forecasts", OTHER_ROWS, RECORD_FAULTS)


def check_whole_study(
    package: ScoredStudy, again: StoredStudy, inexact: list[str]
) -> Iterator[Check]:
    """Yield what follows from the comparison. The fits of the `inexact` models differ a little."""
    public = shareable(again, PACKAGE_TABLES.values())
    faults = [*_tables(package, public), *_series(package, public), *_facts(package, public)]
    hint = (
        f" The fits of {listed(inexact)} differ a little, which can be the cause."
        if inexact
        else ""
    )
    for fault in faults:
        yield Outcome.MISMATCH, f"A run of the whole study gives another {fault}.{hint}"
    if not faults:
        names = [name for name in tables_of_firms(package) if name != LIVE_RECORD]
        tables = f", and so do the tables {listed(names, len(names))}" if names else ""
        yield (
            Outcome.PROVED,
            f"The whole study was run again. Its other monthly series and {FACTS} agree with the "
            f"package's to {_TOLERANCE:.0%}{tables}.",
        )


def _tables(package: ScoredStudy, again: ScoredStudy) -> Iterator[str]:
    for name, table in PACKAGE_TABLES.items():
        is_open = table.needs is Needs.FORECASTS or name in _THEIR_TABLES
        if is_open and name != LIVE_RECORD and name in package.saved.tables:
            given = package.saved.tables[name]
            if fault := table_difference(given, table(again), _TOLERANCE, of_column=True):
                yield f"{table_file(name)} ({fault})"


def _series(package: ScoredStudy, again: ScoredStudy) -> Iterator[str]:
    for group, by_subject in sorted(package.aggregates.series.items()):
        made = again.aggregates.series.get(group, {})
        if group not in (*_BY_HASH, *_OF_EARLIER_RUNS) and not all(
            subject in made
            and given.shape == made[subject].shape
            and max(map(relative_gap, given, made[subject])) <= _TOLERANCE
            for subject, given in by_subject.items()
        ):
            yield f"series/{group}.csv"


def _facts(package: ScoredStudy, again: ScoredStudy) -> Iterator[str]:
    for name, value in again.aggregates.facts.items():
        if name not in _OF_EARLIER_RUNS and not _alike(package.aggregates.facts.get(name), value):
            yield f"{FACTS} ({name})"


def _alike(given: Any, made: Any) -> bool:
    if isinstance(made, dict):
        return isinstance(given, dict) and _alike(sorted(given.items()), sorted(made.items()))
    if isinstance(made, list | tuple):
        is_as_long = isinstance(given, list | tuple) and len(given) == len(made)
        return is_as_long and all(map(_alike, given, made))
    if isinstance(made, float) and isinstance(given, float):
        return bool(np.isclose(given, made, _TOLERANCE, equal_nan=True))
    return bool(given == made)
