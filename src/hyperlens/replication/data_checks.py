"""Compare what a package says of its data with the data itself."""

from collections.abc import Iterator

from hyperlens.common.text import listed
from hyperlens.panel.panel import DataRecord
from hyperlens.panel.warning_kinds import without_details
from hyperlens.replication.checks import Check, Outcome
from hyperlens.replication.differences import table_difference
from hyperlens.store.snapshot import months_table
from hyperlens.store.study import ScoredStudy

_ROUNDING = 1e-9


def check_fingerprint(given: DataRecord, found: DataRecord) -> Check:
    """Return whether the prepared data is the package's."""
    if given.fingerprint == found.fingerprint:
        return Outcome.PROVED, f"The data has the study's fingerprint, {found.fingerprint}."
    how = (
        _differences(given, found) or "it has as many rows and firms, but some value or id differs"
    )
    return (
        Outcome.MISMATCH,
        f"This is not the study's data. Its fingerprint is {found.fingerprint}, and the package "
        f"has {given.fingerprint} ({how}).",
    )


def _differences(given: DataRecord, found: DataRecord) -> str:
    differences = [
        f"{name.replace('_', ' ')}: {getattr(found, name)} in the data, {getattr(given, name)} in "
        "the package"
        for name in ("rows", "firms", "first_month", "last_month")
        if getattr(given, name) != getattr(found, name)
    ]
    if other := set(given.features) ^ set(found.features):
        differences.append(f"features that only one has: {listed(sorted(other), 5)}")
    return "; ".join(differences)


def check_description(package: ScoredStudy, again: ScoredStudy) -> Iterator[Check]:
    """Yield whatever the package says of the same data that is not so."""
    given, found = package.manifest.data, again.manifest.data
    if differences := _differences(given, found):
        yield Outcome.MISMATCH, f"The package describes its data wrongly ({differences})."
    if found.alarms and not given.alarms:
        yield Outcome.MISMATCH, f"The package lacks an alarm of its data: {found.alarms[0]}"
    # These can depend on the day and on the kind of file.
    for kind in sorted(dict(found.warnings).keys() - dict(given.warnings).keys()):
        text = f"That its warnings are complete. The data gives one more: {without_details(kind)}"
        yield Outcome.NOT_PROVED, text
    months = [months_table(study.calendar) for study in (package, again)]
    if not package.manifest.window_means:  # An older release did not store them.
        months = [table.drop("window_mean", "mean_gain") for table in months]
    if fault := table_difference(months[0], months[1], _ROUNDING):
        yield Outcome.MISMATCH, f"months.csv is not what the data gives: {fault}."
    if again.manifest.factors and again.manifest.factors != package.manifest.factors:
        yield Outcome.MISMATCH, "The factors' returns are not those of the package."
