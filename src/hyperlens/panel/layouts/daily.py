"""Make firm-months of daily or weekly rows."""

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted
from hyperlens.panel.layouts.frequency import LATEST_OPENING_DAY, partial_months
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.read.typed import month_of
from hyperlens.spec.roles import COST_PREFIX
from hyperlens.spec.schema import Data

_KEYS = ("id", "month")
_COMPOUNDED = ("return", "risk_free", "oracle")
_ROWS_AT_ONCE = 1_000_000
_TRADED_IN_LAST_WEEK = pl.max("last_day").over("month") - pl.col("last_day") <= pl.duration(days=7)


def days_to_months(
    rows: pl.DataFrame, dates: pl.Series, source: Source, data: Data, *, lagged: bool = False
) -> pl.DataFrame:
    """A row per firm-month: returns compounded, volumes summed, and the rest at their last value.

    `dates` are all of the file's. If the rows are `lagged`, only a month's first value was known
    before it. `gone` marks a month in whose last week the firm did not trade.
    """
    measure = next((column for column in ("return", "adjusted_price") if column in rows), ROW)
    if measure != ROW and rows["id"].n_unique() > 2:  # Empty rows may run on to the month's end.
        dates = rows["date"].filter(rows[measure].is_not_null())
    partial = partial_months(dates, source.name, data, daily=True, compounded=measure == "return")
    whole = [month for month in rows["month"].unique().sort() if month not in partial]
    # A few months at a time, since sorting and grouping copy the rows.
    step, summaries = (
        1 + len(whole) * _ROWS_AT_ONCE // len(rows),
        _summaries(rows, measure, lagged=lagged),
    )
    months = pl.concat(
        rows.filter(rows["month"].is_between(some[0], some[-1]))
        .sort("date", maintain_order=True)
        .group_by(_KEYS, maintain_order=True)
        .agg(**summaries)
        for some in (whole[start : start + step] for start in range(0, len(whole), step))
    )
    _refuse_repeated_days(rows, months, source)
    if measure == "return" and months["is_flat"].filter(months["days"] > 3).sum() > len(months) / 2:
        raise InputError(
            f"{source.name}: each day of a month has the same return, which is probably the "
            "month's. Keep one row per firm and month."
        )
    if lagged and data.returns is not None:
        months = _without_late_starts(months, source.name)
    if measure != ROW:
        stopped = ~_TRADED_IN_LAST_WEEK.fill_null(True)
        months = months.with_columns(gone=stopped | pl.col("gone") if "gone" in months else stopped)
        months = _without_sparse_months(months, rows, source.name, measure)
    return months.drop("days", "first_day", "last_day", "repeats", "is_flat")


def _summaries(rows: pl.DataFrame, measure: str, *, lagged: bool) -> dict[str, pl.Expr]:
    """Each column's value for a month of days, and what tells whether the month is sound."""
    summaries: dict[str, pl.Expr] = {}
    known = pl.col(measure)
    for name in (name for name in rows.columns if name not in (*_KEYS, "date")):
        column = pl.col(name)
        if name in _COMPOUNDED:
            summaries[name] = pl.when(column.count() > 0).then((1 + column).product() - 1)
        elif lagged:
            summaries[name] = column.first()
        elif name.startswith(COST_PREFIX):
            summaries[name] = column.mean()
        elif name == "volume":
            summaries[name] = pl.when(column.count() > 0).then(column.sum())
        else:
            summaries[name] = column.drop_nulls().last()
    return summaries | {
        "days": known.count(),
        "first_day": pl.min("date"),
        "last_day": pl.col("date").filter(known.is_not_null()).max(),
        "repeats": pl.len() > pl.col("date").n_unique(),
        "is_flat": (known.min() == known.max()) & (known.min() != 0),
    }


def _refuse_repeated_days(rows: pl.DataFrame, months: pl.DataFrame, source: Source) -> None:
    for firm, month in months.filter("repeats").head(1).select(_KEYS).rows():
        repeats = rows.filter(id=firm, month=month).filter(pl.col("date").is_duplicated())
        day = repeats["date"][0]
        raise InputError(
            f"{source.place(*repeats.filter(date=day)[ROW])}: duplicate firm-day, {firm} on {day}. "
            "Keep one row per firm and day."
        )


def _without_late_starts(months: pl.DataFrame, name: str) -> pl.DataFrame:
    """A value from within a month cannot predict the whole month's return in another file."""
    first = pl.col("first_day")
    kept = months.filter(first == first.min().over("month"), first.dt.day() <= LATEST_OPENING_DAY)
    if count := len(months) - len(kept):
        log.warning("%s: left out %s that start late.", name, counted(count, "firm-month"))
    return kept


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
        is_covered = _TRADED_IN_LAST_WEEK
    is_last = pl.col("month") == pl.col("month").filter(pl.col("days") > 0).max().over("id")
    kept = months.filter(is_covered | is_last | (pl.col("days") == 0))
    if count := len(months) - len(kept):
        log.warning("%s: left out %s with too few days.", name, counted(count, "ticker-month"))
    return kept
