"""Settle how often a file has rows, and which of its months are whole."""

import calendar
from datetime import date

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month, parse_month
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.read.typed import month_of
from hyperlens.spec.schema import Data

MIN_DATES_A_MONTH = 3.5  # On average, for a file to count as daily or weekly.
_LONGEST_CLOSURE_DAYS = 4  # A weekend with holidays: a month that lacks more is incomplete.
LATEST_OPENING_DAY = 1 + _LONGEST_CLOSURE_DAYS
_KEYS = ("id", "month")


def is_daily(rows: pl.DataFrame) -> bool:
    """Whether firms have rows on several days of a month, as in a daily or weekly file."""
    days = rows.select(pl.col("date").unique()).with_columns(month_of(pl.col("date")))
    if len(days) < MIN_DATES_A_MONTH * days["month"].n_unique():
        return False
    some = rows.filter(pl.col("id").is_in(rows["id"].unique().sort().head(100).implode()))
    return some.n_unique(["id", "date"]) > 1.5 * some.n_unique(_KEYS)


def partial_months(
    dates: pl.Series, name: str, data: Data, *, daily: bool = False, compounded: bool = False
) -> list[int]:
    """The first and the last month, if a file with these dates covers them only in part.

    A first month's last price is good however late it starts; its `compounded` return is not.
    """
    days: list[date] = dates.unique().sort().to_list()
    months = []
    if compounded and days[0].day > LATEST_OPENING_DAY:
        months.append(parse_month(days[0]))
        log.warning(
            "%s: left out %s, which the file covers only in part.", name, f"{days[0]:%Y-%m}"
        )
    if "unfinished_month" not in (data.allow or ()) and _ends_early(days, daily=daily):
        months.append(parse_month(days[-1]))
        log.warning(
            "%s: left out %s, which the file covers only in part (its last date is %s). To keep "
            "it, set data.allow: [unfinished_month].",
            *(name, f"{days[-1]:%Y-%m}", days[-1]),
        )
    if {parse_month(day) for day in days} <= set(months):
        raise InputError(f"{name}: it covers no whole month. A study needs years of them.")
    return months


def _ends_early(days: list[date], *, daily: bool) -> bool:
    if parse_month(days[-1]) == parse_month(date.today()):
        return True
    *earlier, last = {parse_month(day): day for day in days}.values()
    if _days_left(last) <= _LONGEST_CLOSURE_DAYS:
        return False
    if daily or len(earlier) < 2:
        return daily
    # Against the day on which the other months are stamped: their start, or their end.
    if all(day.day <= LATEST_OPENING_DAY for day in earlier):
        return last.day > LATEST_OPENING_DAY
    left = sorted(map(_days_left, earlier))
    return left[len(left) // 2] <= _LONGEST_CLOSURE_DAYS and _days_left(last) > left[-1]


def _days_left(day: date) -> int:
    return calendar.monthrange(day.year, day.month)[1] - day.day


def returns_from_prices(rows: pl.DataFrame) -> pl.DataFrame:
    """The firm-months with `return` in place of `adjusted_price`. A firm's first month has none."""
    opening = rows.select("id", pl.col("month") + 1, opening="adjusted_price")
    joined = rows.join(opening, on=_KEYS, how="left", maintain_order="left")
    returns = (pl.col("adjusted_price") / pl.col("opening") - 1).alias("return")
    return joined.with_columns(returns).drop("opening", "adjusted_price")


def refuse_repeated_months(rows: pl.DataFrame, source: Source) -> None:
    """Refuse a table in which a firm has two rows in one month."""
    duplicates = rows.select(ROW, *_KEYS).filter(pl.len().over(_KEYS) > 1)
    if duplicates.is_empty():
        return
    firm, month = duplicates.select(_KEYS).row(0)
    raise InputError(
        f"{source.place(*duplicates.filter(id=firm, month=month)[ROW])}: duplicate firm-month, "
        f"{firm} in {format_month(month)} ({len(duplicates):,} rows are affected in all). "
        "Keep one row per firm and month."
    )
