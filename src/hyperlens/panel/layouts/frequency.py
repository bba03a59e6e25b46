"""Settle how often a file has rows, and make months of its days."""

import calendar
from datetime import date

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month, parse_month
from hyperlens.common.text import counted
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.read.typed import month_of

MIN_DATES_A_MONTH = 3.5  # On average, for a file to count as daily or weekly.
_LONGEST_CLOSURE_DAYS = 4  # A weekend with holidays: a month that lacks more is incomplete.
_KEYS = ("id", "month")
_COMPOUNDED = ("return", "risk_free", "oracle")


def is_daily(rows: pl.DataFrame) -> bool:
    """Whether firms have rows on several days of a month, as in a daily or weekly file."""
    days = rows.select(pl.col("date").unique()).with_columns(month_of(pl.col("date")))
    if len(days) < MIN_DATES_A_MONTH * days["month"].n_unique():
        return False
    some = rows.filter(pl.col("id").is_in(rows["id"].unique().sort().head(100).implode()))
    return some.n_unique(["id", "date"]) > 1.5 * some.n_unique(_KEYS)


def without_partial_months(
    rows: pl.DataFrame, dates: pl.Series, name: str, *, daily: bool, keep_last: bool
) -> pl.DataFrame:
    """Drop the first and the last month if the file, with these dates, covers them only in part.

    A first month's last price is good however late it starts; its compounded return is not.
    """
    days: list[date] = dates.unique().sort().to_list()
    if daily and "return" in rows and days[0].day > 1 + _LONGEST_CLOSURE_DAYS:
        log.warning(
            "%s: left out %s, which the file covers only in part.", name, f"{days[0]:%Y-%m}"
        )
        rows = rows.filter(pl.col("month") != parse_month(days[0]))
    if keep_last or not _ends_early(days, daily=daily):
        return rows
    log.warning(
        "%s: left out %s, which the file covers only in part (its last date is %s). To keep it, "
        "set data.allow: [unfinished_month].",
        *(name, f"{days[-1]:%Y-%m}", days[-1]),
    )
    return rows.filter(pl.col("month") != parse_month(days[-1]))


def _ends_early(days: list[date], *, daily: bool) -> bool:
    if parse_month(days[-1]) == parse_month(date.today()):
        return True
    *earlier, last = {parse_month(day): day for day in days}.values()
    if _days_left(last) <= _LONGEST_CLOSURE_DAYS:
        return False
    if daily or len(earlier) < 2:
        return daily
    # Against the day on which the other months are stamped: their start, or their end.
    if all(day.day <= 1 + _LONGEST_CLOSURE_DAYS for day in earlier):
        return last.day > 1 + _LONGEST_CLOSURE_DAYS
    left = sorted(map(_days_left, earlier))
    return left[len(left) // 2] <= _LONGEST_CLOSURE_DAYS and _days_left(last) > left[-1]


def _days_left(day: date) -> int:
    return calendar.monthrange(day.year, day.month)[1] - day.day


def days_to_months(rows: pl.DataFrame, source: Source, *, lagged: bool = False) -> pl.DataFrame:
    """A row per firm-month: returns compounded, volumes summed, and the rest at their last value.

    If the rows are `lagged`, only the first value of a month was known before it.
    """
    measure = next((c for c in ("return", "adjusted_price") if c in rows), ROW)
    values = pl.exclude(*_KEYS, "date", *_COMPOUNDED)
    summaries = {
        column: pl.col(column).first() if lagged else pl.col(column).drop_nulls().last()
        for column in rows.head(0).select(values).columns
    }
    if "volume" in rows and not lagged:
        summaries["volume"] = pl.when(pl.col("volume").count() > 0).then(pl.col("volume").sum())
    for column in (c for c in _COMPOUNDED if c in rows):
        compounded = (1 + pl.col(column)).product() - 1
        summaries[column] = pl.when(pl.col(column).count() > 0).then(compounded)
    if not rows["date"].is_sorted():
        rows = rows.sort("date", maintain_order=True)
    months = rows.group_by(_KEYS, maintain_order=True).agg(
        **summaries,
        days=pl.col(measure).count(),
        last_day=pl.col("date").filter(pl.col(measure).is_not_null()).max(),
        repeats=pl.len() > pl.col("date").n_unique(),
        is_flat=(pl.col(measure).min() == pl.col(measure).max()) & (pl.col(measure).min() != 0),
    )
    _refuse_repeated_days(rows, months, source)
    if measure == "return" and months["is_flat"].filter(months["days"] > 3).sum() > len(months) / 2:
        raise InputError(
            f"{source.name}: each day of a month has the same return, which is probably the "
            "month's. Keep one row per firm and month."
        )
    if measure != ROW:
        months = _without_sparse_months(months, rows, source.name, measure)
    return months.drop("days", "last_day", "repeats", "is_flat")


def _refuse_repeated_days(rows: pl.DataFrame, months: pl.DataFrame, source: Source) -> None:
    for firm, month in months.filter("repeats").head(1).select(_KEYS).rows():
        repeats = rows.filter(id=firm, month=month).filter(pl.col("date").is_duplicated())
        day = repeats["date"][0]
        raise InputError(
            f"{source.place(*repeats.filter(date=day)[ROW])}: duplicate firm-day, {firm} on {day}. "
            "Keep one row per firm and day."
        )


def _without_sparse_months(
    months: pl.DataFrame, rows: pl.DataFrame, name: str, measure: str
) -> pl.DataFrame:
    """Drop the ticker-months that have too few days.

    A ticker's month needs a price in its last week, or returns on two thirds of its days.
    Its last month stands as it is: that is what a holder got.
    """
    if measure == "return":
        days = rows["date"].filter(rows["return"].is_not_null()).unique().to_frame()
        counts = days.select(month_of(pl.col("date"))).to_series().value_counts()
        in_month = pl.col("month").replace_strict(*counts.get_columns(), default=0)
        is_covered = 3 * pl.col("days") >= 2 * in_month
    else:
        is_covered = pl.max("last_day").over("month") - pl.col("last_day") <= pl.duration(days=7)
    is_last = pl.col("month") == pl.col("month").filter(pl.col("days") > 0).max().over("id")
    kept = months.filter(is_covered | is_last | (pl.col("days") == 0))
    if count := len(months) - len(kept):
        log.warning("%s: left out %s with too few days.", name, counted(count, "ticker-month"))
    return kept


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
