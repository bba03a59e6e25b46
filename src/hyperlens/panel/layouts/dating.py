"""Settle what a row's date means: the day of its values, or the start of their week or month."""

from datetime import date

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.panel.layouts.columns import sample_texts
from hyperlens.panel.layouts.frequency import LATEST_OPENING_DAY
from hyperlens.panel.notices import warn
from hyperlens.panel.read.source import Source
from hyperlens.panel.read.typed import month_of
from hyperlens.spec.schema import FirmFile

_DAYS_A_WEEK, _FRIDAY = 7, 5
_FIRST_WEEKDAYS = {1: "Monday", 7: "Sunday"}
_ENOUGH_DATES = 6
_TIME_OF_DAY = r"(?:^|[T\s])(\d{1,2}:\d{2})"


def is_weekly(dates: pl.Series) -> bool:
    """Whether these dates are nearly all a week apart. A holiday may move one by a day or two."""
    steps = dates.unique().sort().diff().drop_nulls().dt.total_days()
    is_a_week = steps.is_between(_DAYS_A_WEEK - 2, _DAYS_A_WEEK + 2)
    return len(steps) >= _ENOUGH_DATES and is_a_week.sum() >= 0.9 * len(steps)


def settle_dates(rows: pl.DataFrame, name: str, file: FirmFile) -> pl.DataFrame:
    """The rows, with `date` and `month` those of their values.

    Vendors date a bar by its first day, and mean two things by it. Yahoo's row of 1 December has
    December's close, and Datastream's has the price of that day. Only `as_of` can say which.
    """
    days, day = rows["date"].unique().sort(), pl.col("date")
    if is_weekly(days):
        weekday = int(days.dt.weekday().mode().sort()[0])
        if file.as_of == "period_end":
            return _redated(rows, day + pl.duration(days=_days_to_friday(day)))
        if file.as_of is None and weekday in _FIRST_WEEKDAYS:
            warn(
                "dating",
                f"{name} is weekly, and is dated on {_FIRST_WEEKDAYS[weekday]}s. Each row is taken "
                "to be of that day. If it holds the Friday's close, as Yahoo's do, a month takes "
                "in days of the next: set as_of: period_end. Otherwise set as_of: date.",
            )
    elif _opens_each_month(days):
        if file.as_of == "date":
            is_early = day.dt.day() <= LATEST_OPENING_DAY
            month_before = day.dt.month_start() - pl.duration(days=1)
            return _redated(rows, pl.when(is_early).then(month_before).otherwise(day))
        if file.as_of is None and "adjusted_price" in rows:
            first: date = days[0]
            warn(
                "dating",
                f"{name} is dated at the start of each month. The price of {first} is taken for "
                f"the close of {first:%B}, as in Yahoo's files. If it is that day's price, as in "
                "Datastream's, every return is a month late: set as_of: date. Otherwise set "
                "as_of: period_end.",
            )
    elif file.as_of == "period_end" and days.n_unique() > 1.5 * rows["month"].n_unique():
        log.warning("%s is neither weekly nor monthly, so `as_of` changes nothing.", name)
    return rows


def _days_to_friday(day: pl.Expr) -> pl.Expr:
    return (_FRIDAY - day.dt.weekday().cast(pl.Int64)) % _DAYS_A_WEEK


def _opens_each_month(days: pl.Series) -> bool:
    """The last date may be any day, since a vendor adds that of the download."""
    return len(days) >= _ENOUGH_DATES and bool((days[:-1].dt.day() <= LATEST_OPENING_DAY).all())


def _redated(rows: pl.DataFrame, day: pl.Expr) -> pl.DataFrame:
    return rows.with_columns(date=day).with_columns(month_of(pl.col("date")))


def refuse_intraday(source: Source, date_column: str) -> None:
    """Refuse a table whose first rows have several times of day on one date."""
    dates = sample_texts(source, date_column)
    days = dates.str.replace(rf"{_TIME_OF_DAY}.*", "")
    for column in (date_column, *(c for c in source.columns if c.strip("<>").lower() == "time")):
        times = sample_texts(source, column)
        times = times.str.extract(_TIME_OF_DAY) if column == date_column else times
        bars = pl.DataFrame({"day": days, "time": times}).drop_nulls().unique(maintain_order=True)
        if len(bars) > 1.5 * bars["day"].n_unique():
            day = bars.filter(pl.col("day").is_duplicated())["day"][0]
            first, second = bars.filter(day=day)["time"][:2]
            raise InputError(
                f"{source.name}: it has intraday bars, such as {first} and {second} on {day}. "
                "Keep each day's last bar, or download daily ones."
            )
