"""Whether the test rows have the data that a study's costs need, and in the right unit."""

import numpy as np
import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.portfolios.costs import daily_volume
from hyperlens.spec.costs import LEAST_USUAL_BPS, MOST_BPS, Costs, Impact
from hyperlens.spec.document import Document, Place
from hyperlens.spec.roles import COST_PREFIX

_USUAL_LOGARITHMS = 5, 35  # Of a firm's volume or size in any currency.
_LEAST_SPREAD_OF_LEVELS = 2.5  # The 90th percentile over the 10th.


def check_costs(costs: Costs, rows: pl.DataFrame, document: Document, place: Place = ()) -> None:
    """Refuse costs that these rows cannot give. `place` is where the document has them."""
    for key, name in costs.columns.items():
        if fault := _fault_of_column(name, rows):
            raise document.error((*place, *key), fault)
    for key_name, flat in (("cost_bps", costs.cost_bps), ("borrow_bps", costs.borrow_bps)):
        if isinstance(flat, float) and 0 < flat < LEAST_USUAL_BPS:
            where = document.locate((*place, key_name))
            log.warning("%s: %g is under one basis point. For 0.1%%, write 10.", where, flat)
    for key_name, rate in costs.per_firm.items():
        key = (*place, key_name, "by_size" if rate.by_size else "column")
        if rate.by_size and "size" not in rows:
            raise document.error(key, "it needs sizes. Name them in data.size.")
        values = rows["size" if rate.by_size else f"{COST_PREFIX}{rate.column}"].fill_nan(None)
        if rate.column and (fault := _fault_of_rates(rate.column, values, rows)):
            raise document.error(key, fault)
        taken = "the smallest firms'" if rate.by_size else "the month's highest"
        _note_gaps(values, f"no {rate.column or 'size'}, {key_name} is {taken}")
    if costs.impact is not None:
        if costs.impact.share_of_size and "size" not in rows:
            message = "it needs sizes. Name them in data.size, or give `daily_volume: COLUMN`."
            raise document.error((*place, "impact", "share_of_size"), message)
        volume = pl.Series(daily_volume(costs.impact, rows), nan_to_null=True)
        if fault := _fault_of_volumes(costs.impact, volume, rows):
            raise document.error((*place, "impact"), fault)
        _note_gaps(volume, "no volume, impact takes the month's lowest")


def _first(rows: pl.DataFrame, name: str, condition: pl.Series) -> str:
    """The first row that meets a condition, in words."""
    firm, month, value = rows.filter(condition)["id", "month", COST_PREFIX + name].row(0)
    return f"{name} is {value:g} for {firm} in {month}"


def _fault_of_column(name: str, rows: pl.DataFrame) -> str | None:
    if COST_PREFIX + name not in rows:
        return (
            f"the folder has no column {name!r}. Name it in the study file and run the study "
            "again, which fits nothing."
        )
    if (negative := rows[COST_PREFIX + name] < 0).any():
        return (
            f"{_first(rows, name, negative)}, and cannot be negative. Correct it, or if it is a "
            "code name it under data.missing."
        )
    return None


def _empty_month(name: str, values: pl.Series, rows: pl.DataFrame) -> str | None:
    known = rows.select("month", known=values.is_not_null()).group_by("month").agg(pl.any("known"))
    if len(empty := known.filter(~pl.col("known"))["month"].sort()):
        return (
            f"no firm has a {name} in {counted(len(empty), 'month')}, the first being {empty[0]}. "
            "Fill it in, or test on other months."
        )
    return None


def _fault_of_rates(name: str, values: pl.Series, rows: pl.DataFrame) -> str | None:
    if (excessive := values > MOST_BPS).any():
        return f"{_first(rows, name, excessive)}, which is over 100%. Give it in basis points."
    positive = values.filter(values > 0).to_numpy()
    if len(positive) and (typical := np.median(positive)) < LEAST_USUAL_BPS:
        return (
            f"{name} is typically {typical:.3g}, and is read as basis points. Multiply it by "
            "10,000 if it is a decimal, or by 100 if it is in percent."
        )
    return _empty_month(name, values, rows)


def _fault_of_volumes(impact: Impact, volume: pl.Series, rows: pl.DataFrame) -> str | None:
    name = impact.daily_volume or "size"
    if fault := _empty_month(f"positive {name}", volume, rows):
        return fault
    given = volume.drop_nulls().to_numpy() / (impact.share_of_size or 1)
    low, median, high = np.percentile(given, [10, 50, 90])
    lowest, highest = _USUAL_LOGARITHMS
    if lowest < median and given.max() < highest and low < high < _LEAST_SPREAD_OF_LEVELS * low:
        return (
            f"{name} is mostly from {low:.3g} to {high:.3g}, like a logarithm. Give it as an "
            "amount of money. If it is one, multiply it and the capital by 1,000."
        )
    return None


def _note_gaps(values: pl.Series, treatment: str) -> None:
    if missing := values.null_count():
        log.warning("For %s with %s.", counted(missing, "test row"), treatment)
