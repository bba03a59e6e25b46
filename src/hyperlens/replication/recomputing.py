"""Make a package's tables again from its monthly series."""

from collections.abc import Iterator
from copy import copy

from hyperlens.common.errors import InputError
from hyperlens.common.text import counted, listed
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.differences import table_difference
from hyperlens.replication.tried import PACKAGE_TABLES
from hyperlens.store.package.contents import FACTS, table_file
from hyperlens.store.saved import Saved
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.spec import Needs

_TOLERANCE = 1e-6
LIVE_RECORD = "track_record"


def tables_of_firms(package: ScoredStudy) -> list[str]:
    """Return the names of the package's tables that have rows and take firms' data."""
    return [
        name
        for name, table in PACKAGE_TABLES.items()
        if table.needs is Needs.FORECASTS and len(package.saved.tables.get(name, ()))
    ]


def check_tables(package: ScoredStudy) -> Iterator[Check]:
    """Yield what follows from computing every table that rests on the monthly series alone."""
    given, afresh = package.saved.tables, copy(package)
    afresh.cache, afresh.saved = {}, Saved({n: given[n] for n in tables_of_firms(package)})
    equal = []
    for name, table in PACKAGE_TABLES.items():
        if name not in given:
            yield Outcome.NOT_PROVED, f"The table {name}, which the package does not have."
        if name not in given or table.needs is Needs.FORECASTS:
            continue
        try:
            again = table(afresh)
            fault = table_difference(given[name], again, _TOLERANCE)
        except Exception as error:  # Edited series can break any step.
            cause = error if isinstance(error, InputError) else type(error).__name__
            fault = f"it cannot be computed from them ({cause})"
        if fault is not None:
            yield Outcome.MISMATCH, f"{table_file(name)} does not follow from the series: {fault}."
        elif len(again):
            equal.append(name)
    if equal:
        yield (
            Outcome.PROVED,
            f"Computed again from the monthly series, and equal to one part in a million: "
            f"{counted(len(equal), 'table')} ({listed(equal, len(equal))}).",
        )
    if LIVE_RECORD in tables_of_firms(package):
        yield Outcome.NOT_PROVED, f"The table {LIVE_RECORD}: a live record cannot be made again."


def unchecked_tables(package: ScoredStudy) -> Check:
    """Return what is left open unless the whole study is run again."""
    names = [name for name in tables_of_firms(package) if name != LIVE_RECORD]
    tables = f"The tables {listed(names, len(names))}, the" if names else "The"
    return (
        Outcome.NOT_PROVED,
        f"{tables} series of portfolios, remedies and baselines, and the figures in {FACTS}. They "
        "take firms' forecasts, so only a run of the whole study checks them: --all.",
    )
