"""Test rows for which a file has no forecast: refused, filled or dropped."""

from dataclasses import replace

import numpy as np

from hyperlens.common.arrays import BoolArray
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.external.checks import Checks
from hyperlens.panel.notices import warn
from hyperlens.panel.panel import Panel, fingerprint

_TREATMENTS = {
    "zero": "They are set to zero",
    "mean": "They are set to the month's mean forecast",
    "drop": "Those rows are dropped for every model, which is hindsight if outcomes decided it",
}


def settle_gaps(checks: Checks, panel: Panel, test: range) -> BoolArray:
    """Do what `if_missing` says about test rows without a forecast. Gives the rows to drop."""
    joined, matrix, how = checks.joined, panel.matrix, checks.file.if_missing or "refuse"
    span, starts = matrix.rows(test), matrix.starts_in(test)
    values = joined.forecasts.values[:, -int(starts[-1]) :]
    missing, dropped = np.isnan(values), np.zeros(len(panel.rows), bool)
    gaps = np.asarray(missing.any(axis=0))
    if not gaps.any():
        return dropped
    config, row = np.unravel_index(missing.argmax(), missing.shape)
    firm, month = panel.rows["id", "month"].row(span.start + int(row))
    whose = ", ".join(f"{k} {v}" for k, v in joined.forecasts.configs[config].items())
    finding = (
        f"{joined.name} has no forecast for {gaps.sum():,} of the {len(gaps):,} firm-months "
        f"to be forecast, such as {firm} in {month}" + (f" with {whose}" if whose else "") + "."
    )
    months = {
        m: slice(*starts[at : at + 2]) for at, m in enumerate(test) if starts[at] < starts[at + 1]
    }
    empty = [month for month, rows in months.items() if gaps[rows].all()]
    if empty or how == "refuse":
        raise checks.document.error(checks.place, f"{finding}\n{_advice(checks, empty)}")
    warn("external", f"{finding} {_TREATMENTS[how]}.")
    if how == "drop":
        dropped[span] = gaps
    for rows in months.values() if how != "drop" else ():
        fill = np.nanmean(values[:, rows], axis=1, keepdims=True) if how == "mean" else 0
        np.copyto(values[:, rows], fill, where=missing[:, rows])
    return dropped


def _advice(checks: Checks, empty_months: list[int]) -> str:
    joined = checks.joined
    first, last = map(format_month, joined.span)
    if shift := checks.shift_by_rows():
        other = "after" if shift > 0 else "before"
        return f"Its firms are the panel's of the month {other}. {checks.advice(shift)}"
    if not joined.matches[0]:
        return (
            f"No row matches. It has ids such as {listed(joined.ids, 3)}, from {first} to {last}; "
            f"the panel has {listed(checks.index.firm_of, 3)}. Use the same kind of id in both."
        )
    if empty_months:
        some = " for some configuration" if len(joined.forecasts.configs) > 1 else ""
        one_short = empty_months == [joined.span[1] + 1]
        return (
            f"It runs from {first} to {last}, and lacks all of "
            f"{listed(map(format_month, empty_months), 4)}{some}. Add those, or set "
            "schedule.test_start "
            "and test_end to the months that it covers."
            + (f" {checks.advice(1)}" if one_short else "")
        )
    return (
        "Add them, or set the model's if_missing: to zero, to mean for the month's mean forecast, "
        "or to drop, which takes those rows from every model."
    )


def without_rows(panel: Panel, dropped: BoolArray) -> Panel:
    """The panel without these rows. The features of the others keep their ranks."""
    matrix, kept, record = panel.matrix, ~dropped, panel.record
    external = {
        name: replace(given, values=given.values.compress(kept[matrix.rows(given.months)], axis=1))
        for name, given in panel.external.items()
    }
    matrix = replace(
        matrix,
        features=matrix.features[kept],
        returns=matrix.returns[kept],
        starts=np.append(0, np.cumsum(kept))[matrix.starts],
        clipped=None if matrix.clipped is None else matrix.clipped[kept],
    )
    rows, digests = panel.rows.filter(kept), matrix.month_digests()
    account = {
        "fingerprint": fingerprint(rows, digests),
        "rows": len(rows),
        "firms": rows["id"].n_unique(),
        "firms_by_month": np.diff(matrix.starts).tolist(),
        "dropped": record.dropped | {"an external model has no forecast": int(dropped.sum())},
    }
    record = record.model_copy(update=account)
    return Panel(matrix, rows, panel.file_returns, panel.factors, digests, record, external)
