"""Refuse returns in the other unit, and returns or prices that cannot be."""

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.notices import warn
from hyperlens.panel.read.source import ROW
from hyperlens.spec.schema import FirmFile

# Monthly stock returns are typically 0.02 to 0.15 in size, or 2 to 15 in percent.
PERCENT_THRESHOLD = 0.5
_IMPOSSIBLE_LOSS = -2.0
_ENOUGH = 100
_ENOUGH_OF_ONE = 6  # Returns of one firm, or firms of one date.
_OVERRIDE_HINT = "If they are right as they are, set check_returns: false."


class UnitError(InputError):
    """Returns that seem to be in the other unit."""


def check_returns(
    rows: pl.DataFrame, file: FirmFile, finder: ColumnFinder, *, daily: bool = False
) -> None:
    """Refuse returns that are all empty or 0, seem to be in the other unit, or lose too much.

    `rows` hold the returns after conversion from the declared unit.
    """
    source, document, section = finder.source, finder.document, finder.section
    percent = file.return_unit == "percent"
    raw_returns = rows["return"] * (100 if percent else 1)
    magnitudes = raw_returns.abs().filter(raw_returns != 0)
    if magnitudes.is_empty():
        raise document.error(
            (*section, "return"), f"every return in {source.name} is empty or 0. Name their column."
        )
    if not file.check_returns:
        return
    median, percentile_90 = magnitudes.quantile(0.5) or 0.0, magnitudes.quantile(0.9) or 0.0
    is_around_one = abs(median - 1) < 0.05 and not (raw_returns < 0).any()
    if is_around_one and len(magnitudes) >= _ENOUGH and magnitudes.head(1000).n_unique() > 20:
        raise document.error(
            (*section, "return"),
            f"the returns in {source.name} lie around 1 and are never negative, like gross "
            f"returns. Subtract 1 from them. {_OVERRIDE_HINT}",
        )
    threshold = PERCENT_THRESHOLD / (4 if daily else 1)
    _refuse_standardised(rows, finder)
    _check_units_of_firms(rows.select("id", raw_returns), threshold, file, finder)
    if (percentile_90 < threshold) if percent else (median > threshold):
        unit = "decimal" if percent else "percent"
        raise UnitError(
            f"{document.locate((*section, 'return_unit'))}: "
            f"the returns in {source.name} look like {unit} (typical size {median:.3g}) but are "
            f"declared {file.return_unit}.\nSet return_unit: {unit}. {_OVERRIDE_HINT}",
        )
    losses = (rows["return"] < _IMPOSSIBLE_LOSS).arg_true()
    if len(losses):
        raise document.error(
            (*section, "return"),
            f"{raw_returns[losses[0]]:g} at {source.place(rows[ROW][losses[0]])} "
            f"loses more than everything ({len(losses):,} such values).\nIf it is a code for "
            f"missing, name it under `missing`. {_OVERRIDE_HINT}",
        )


def _refuse_standardised(rows: pl.DataFrame, finder: ColumnFinder) -> None:
    """Real returns have another mean and spread at each date, if only by chance."""
    returns = pl.col("return")
    dates = rows.group_by("date").agg(mean=returns.mean(), sd=returns.std(), count=returns.count())
    dates = dates.filter(pl.col("count") >= _ENOUGH_OF_ONE, pl.col("sd") > 0)
    if len(dates) < _ENOUGH_OF_ONE:
        return
    by_chance = (pl.col("sd") / pl.col("count").sqrt()).mean()
    has_one_mean = pl.col("mean").std() < 0.2 * by_chance
    has_one_spread = pl.col("sd").std() < 0.3 * by_chance + 0.02 * pl.col("sd").mean()
    # One firm that holds the level of an index would fix both too, but far above the others.
    is_of_all = pl.col("sd").mean() < 20 * (rows["return"].abs().quantile(0.5) or 0)
    if dates.select(has_one_mean & has_one_spread & is_of_all).item():
        raise finder.document.error(
            (*finder.section, "return"),
            f"the returns in {finder.source.name} have the same mean and the same spread at every "
            "date, so they were standardised or ranked. Nobody earns those. Give the raw returns, "
            f"and train on `design.target: standardized` or `rank`. {_OVERRIDE_HINT}",
        )


def _check_units_of_firms(
    raw: pl.DataFrame, threshold: float, file: FirmFile, finder: ColumnFinder
) -> None:
    """Name the firms whose returns are in the other unit than the rest. `raw` are as written."""
    returns, is_percent = pl.col("return"), file.return_unit == "percent"
    if not is_percent and not (raw["return"] < -1).any():  # A firm in percent soon has one.
        return
    firms = (
        raw.filter(returns != 0)
        .group_by("id", maintain_order=True)
        .agg(
            count=pl.len(),
            typical=returns.abs().median(),
            largest=returns.abs().max(),
            losses=(returns < 0).mean(),
        )
        .filter(pl.col("count") >= _ENOUGH_OF_ONE, pl.col("losses") > 0.1)  # Levels have none.
    )
    large = firms.filter(pl.col("typical") > threshold * 2)["id"]
    small = firms.filter(pl.col("typical") < threshold / 4, pl.col("largest") < threshold * 2)
    name = finder.source.name
    if not is_percent and len(large) and len(small) >= len(large) / 4:
        raise finder.document.error(
            (*finder.section, "return"),
            f"in {name}, the returns of {counted(len(large), 'firm')} look like percent "
            f"({listed(large, 5)}), and those of the others like decimals. Write them all in one "
            f"unit. {_OVERRIDE_HINT}",
        )
    # Any large panel has a cash shell or a fund of bills that is as quiet as that.
    quiet = small.filter(pl.col("count") >= 4 * _ENOUGH_OF_ONE)["id"]
    if is_percent and len(quiet) > len(firms) / 200 and len(large):
        warn(
            "mixed_units",
            f"In {name}, the returns of {counted(len(quiet), 'firm')} look like decimals "
            f"({listed(quiet, 5)}), and are read as percent like the others'. If they are "
            "decimals, multiply them by 100.",
        )


def check_prices(rows: pl.DataFrame, file: FirmFile, finder: ColumnFinder, advice: str) -> None:
    """Refuse an `adjusted_price` that is not positive, or that seems to be 1 plus the return."""
    prices = rows["adjusted_price"]
    for row in rows.filter(prices <= 0).head(1).iter_rows(named=True):
        message = f"{row['adjusted_price']} is not a price for {row['id']!r}. {advice}"
        raise InputError(f"{finder.source.place(row[ROW])}: {message}")
    if (
        not file.check_returns
        or prices.count() < _ENOUGH
        or abs((prices.quantile(0.5) or 0) - 1) > 0.05
    ):
        return
    # Prices wander, and gross returns keep coming back to 1.
    distance = (pl.col("adjusted_price") - 1).abs().mean()
    step = pl.col("adjusted_price").diff().over("id").abs().mean()
    if rows.sort("date").select(step > distance).item():
        raise finder.document.error(
            (*finder.section, "preset"),
            f"the prices in {finder.source.name} stay around 1, like gross returns. Subtract 1 "
            f"from them, and read them as returns. {_OVERRIDE_HINT}",
        )


def level_like(rows: pl.DataFrame) -> pl.DataFrame:
    """The firms whose returns, in the order of time, look like an index or a rate.

    With each `id` come its `median`, and `is_level` where that is beyond any return.
    """
    returns = pl.col("return")
    firms = rows.group_by("id", maintain_order=True).agg(
        count=returns.count(),
        median=returns.median(),
        gains=(returns > 0).mean(),
        step=returns.diff().abs().mean(),
    )
    count, median, gains, step = map(pl.col, ("count", "median", "gains", "step"))
    least = max(PERCENT_THRESHOLD, 5 * (rows["return"].abs().quantile(0.5) or 0))
    is_level = (count >= 6) & (median >= least) & (gains >= 0.9)
    is_smooth = (count >= 24) & (gains == 1) & (step > 0) & (step < 0.2 * median)
    return firms.filter(is_level | is_smooth).select("id", "median", is_level=is_level)
