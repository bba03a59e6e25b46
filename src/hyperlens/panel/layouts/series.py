"""Files beside the panel that have a row for each date."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.panel.layouts.finder import SERIES_DATES, ColumnFinder
from hyperlens.panel.layouts.frequency import MIN_DATES_A_MONTH
from hyperlens.panel.read.formats import open_file
from hyperlens.panel.read.source import ROW, Source, unnamed
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import File, Unit


def locate(file: File, document: Document, section: Place) -> Path:
    """The path of a section's file, resolved against the study file's folder. It must exist."""
    path = document.path(file.path or "")
    if not path.exists():
        raise document.error(
            (*section, "path"),
            f"there is no file {str(path)!r}. The path is relative to the study file.",
        )
    return path


def open_series(file: File, document: Document, place: Place) -> tuple[ColumnFinder, str]:
    """The table of the section at this place in the study file, and its date column."""
    source = open_file(locate(file, document, place), file)
    return ColumnFinder(source, document, place).dated(file, *SERIES_DATES)


def read_series(
    source: Source, date: str, file: File, columns: Sequence[str], unit: Unit | None = None
) -> pl.DataFrame:
    """A table of `month` and these columns, sorted by month. With a unit, they are returns.

    Others may be daily, and then each month's last value stands.
    """
    reader = TypedReader(source, file, date, (), columns if unit else (), unit == "percent")
    table = reader.read(columns)
    table = table.with_columns(
        reader.missing.without_codes(c, reader.check(table[c], table[ROW]), unit).alias(c)
        for c in columns
    )
    reader.missing.report()
    table = table.sort(unnamed(table[date]), maintain_order=True)
    dates = table[date].alias("date")
    months = dates.to_frame().select(month_of(pl.col("date"))).to_series()
    is_daily = unit is None and len(months) >= MIN_DATES_A_MONTH * months.n_unique()
    for index in (dates if is_daily else months).is_duplicated().arg_true().head(1):
        message = f"{format_month(months[index])} stands twice. Use the monthly file."
        raise source.error(table[ROW][index], date, message)
    if is_daily:
        log.info("%s has several dates a month: each month's last value is used.", source.name)
    series = pl.DataFrame([months, *(table[c].cast(pl.Float64) for c in columns)])
    return series.group_by("month", maintain_order=True).agg(pl.all().drop_nulls().last())


def require_months(series: pl.DataFrame, months: pl.Series, document: Document, key: str) -> None:
    """Refuse a series that lacks a value in any of these months."""
    for column in series.drop("month").columns:
        known_months = series["month"].filter(unnamed(series[column]).is_not_null())
        missing_months = (
            months.unique().sort().to_frame().filter(~pl.col("month").is_in(known_months.implode()))
        )
        if len(missing_months):
            raise document.error(
                ("data", key),
                f"{column} is unknown for the returns of "
                f"{listed(map(format_month, missing_months['month']), 3)}. "
                "Use a file that covers them, or narrow the panel with data.start and data.end.",
            )
