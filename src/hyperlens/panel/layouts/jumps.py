"""Find moves of a price that are no returns: splits, and tickers that pass to another firm."""

import math

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import counted, listed
from hyperlens.panel.notices import warn
from hyperlens.spec.schema import Data

_RATIOS = (2, 3, 4, 5, 10, 20)  # New shares for each old one.
# How far, in logarithms, a price may move by itself while it is split.
_IN_A_DAY, _IN_A_LONGER_STEP = 0.08, 0.15
_LONGEST_WEEKEND, _LONG_PAUSE = 4, 14  # Days.
_SMALLER_FALLS = 0.6, 0.7  # What is left of the price. Real falls of this size are far commoner.
_LASTING_FALL = 0.85
_MOST_NAMED = 4
_ROWS_AT_ONCE = 1_000_000


def report_jumps(rows: pl.DataFrame, name: str, data: Data, quoted: str | None = None) -> None:
    """Warn of moves in `adjusted_price` that nobody earned. It may be the `quoted` price."""
    moves = _large_moves(rows).filter(
        pl.col("month").is_between(data.start or 0, data.end or math.inf)
    )
    _report_splits(moves, name, quoted)
    # Across a whole month without a price there is no return at all.
    if rows["date"].n_unique() > 1.5 * rows["month"].n_unique():
        _report_pauses(moves, name)


def _report_pauses(moves: pl.DataFrame, name: str) -> None:
    paused = moves.filter(pl.col("days") > _LONG_PAUSE, pl.col("left").log().abs() > math.log(3))
    if len(paused):
        named = (
            f"{firm} on {day} ({left - 1:+.0%})"
            for firm, day, left in paused["id", "date", "left"].rows()
        )
        warn(
            "reused_ticker",
            f"{name}: after weeks without a price, some come back at quite another level: "
            f"{listed(named, _MOST_NAMED)}. That counts as a return. If the ticker has passed to "
            "another firm, give each firm an id of its own.",
        )


def _report_splits(falls: pl.DataFrame, name: str, quoted: str | None) -> None:
    """Warn of falls that look like splits.

    In a `quoted` price, every one is named. In prices that may be adjusted, real crashes
    have those sizes too, so they are named only if there are too many beside the smaller falls.
    """
    splits = falls.drop_nulls("ratio").sort("date", "id")
    smaller = falls["left"].is_between(*_SMALLER_FALLS).sum()
    if len(splits) > (0 if quoted else smaller / 2):
        named = (
            f"{firm} on {day} (1/{ratio})"
            for firm, day, ratio in splits["id", "date", "ratio"].rows()
        )
        origin = f"The returns are made from {quoted!r}, so each" if quoted else "Each"
        warn(
            "splits",
            f"{name} has {counted(len(splits), 'fall')} of the size of a split: "
            f"{listed(named, _MOST_NAMED)}. {origin} counts as a loss. If they are splits or "
            "bad quotes, use prices that are adjusted for them.",
        )
    elif quoted:
        log.warning(
            "%s: the returns are made from %r. No fall in it looks like a split, but it may lack "
            "dividends. If it is adjusted for both, name it as `adjusted_price`.",
            *(name, quoted),
        )


def _large_moves(rows: pl.DataFrame) -> pl.DataFrame:
    """The large moves: what is `left` of the price, and the `ratio` of any split that fits."""
    prices = rows.select("id", "date", "month", "adjusted_price")
    # Some firms at a time, since sorting copies the rows.
    part_count = 1 + len(rows) // _ROWS_AT_ONCE
    parts = (rows["id"].hash() % part_count).cast(pl.UInt16)
    moves = pl.concat(_moves_of_firms(prices.filter(parts == part)) for part in range(part_count))
    slack = pl.when(pl.col("days") <= _LONGEST_WEEKEND).then(_IN_A_DAY).otherwise(_IN_A_LONGER_STEP)
    fitting = (
        pl.when((pl.col("left").log() + math.log(ratio)).abs() <= slack).then(ratio)
        for ratio in reversed(_RATIOS)
    )
    return moves.with_columns(ratio=pl.coalesce(fitting)).sort("id", "date")


def _moves_of_firms(prices: pl.DataFrame) -> pl.DataFrame:
    """The steps in which a price doubles, or falls far and stays down for the month."""
    price, left = pl.col("adjusted_price"), pl.col("left")
    steps = prices.drop_nulls().sort(pl.col("id").hash(), "date")  # Numbers sort faster than text.
    steps = steps.with_columns(
        left=price / price.shift(), days=pl.col("date").diff().dt.total_days()
    ).filter(pl.col("id") == pl.col("id").shift(), pl.col("month").diff() <= 1)
    is_fall, is_rise = left <= _SMALLER_FALLS[1], left >= 2
    steps = steps.join(
        steps.filter(is_fall | is_rise), ["id", "month"], "semi", maintain_order="left"
    )
    # A bad quote that is mended within its month leaves no trace in the month's return.
    of_month = (price.last() / (price / left).first()).over("id", "month")
    return steps.filter((is_fall & (of_month < _LASTING_FALL)) | is_rise)
