"""Files with a date column and a column per ticker, of prices or returns, daily or monthly."""

import calendar
from datetime import date
from typing import cast

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import parse_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.columns import holds_row_numbers, is_unnamed
from hyperlens.panel.layouts.roles import SERIES_DATES, ColumnFinder
from hyperlens.panel.layouts.units import check_returns
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.schema import Data, FirmFile, Unit

_LONGEST_CLOSURE_DAYS = 4  # A weekend with holidays: a month that lacks more is incomplete.


def read_wide(finder: ColumnFinder, file: FirmFile, main: Data | None) -> pl.DataFrame:
    """Read a wide file into the columns id, month, return, and for prices also price.

    `main` is `file`, unless that is the file of returns.
    """
    finder, date_column = finder.dated(file, *SERIES_DATES)
    source, is_prices = finder.source, file.preset == "wide-prices"
    for key in ("id", "return_", "features", "industry", "size", "volume", "price"):
        if getattr(file, key, None):
            message = "a wide file has only dates and tickers. Remove this key."
            raise finder.document.error((*finder.section, key.rstrip("_")), message)
    non_tickers = {
        date_column,
        *(finder.column(name, "exclude") for name in (main.exclude if main else ())),
    }
    tickers = [c for c in source.columns if c not in non_tickers and not is_unnamed(c)]
    if tickers and holds_row_numbers(source, tickers[0]) and tickers[0] == source.columns[0]:
        log.warning("%s: %r only numbers the rows, and is no ticker.", source.name, tickers.pop(0))
    percent = file.return_unit == "percent" and not is_prices
    reader = TypedReader(source, file, date_column, returns=set(tickers), in_percent=percent)
    table = reader.read(tickers)
    if unused := [ticker for ticker in tickers if not reader.is_numeric(table[ticker])]:
        log.warning("Empty or not numeric, so not read as tickers: %s.", listed(unused))
    if not (tickers := [ticker for ticker in tickers if ticker not in unused]):
        raise InputError(f"{source.name}: no column holds numbers. It needs one per ticker.")
    for ticker in tickers:
        reader.check(table, ticker)
    if len(duplicates := table.filter(table[date_column].is_duplicated())):
        message = (
            f"{duplicates[date_column][0]} is also on {source.unit} "
            f"{listed(duplicates[ROW][1:2])}. Keep one."
        )
        raise source.error(duplicates[ROW][0], date_column, message)
    rows = pl.concat(
        pl.DataFrame(
            {ROW: table[ROW], "date": table[date_column], "value": table[ticker].cast(pl.Float64)}
        )
        .drop_nulls("value")
        .with_columns(id=pl.lit(ticker))
        for ticker in tickers
    )
    rows = _without_codes(rows, reader, None if is_prices else file.return_unit)
    rows = rows.with_columns(month_of(pl.col("date"))).sort("date")
    daily = len(table) > 1.5 * rows["month"].n_unique()
    if daily:
        rows = _drop_partial_months(rows, table[date_column], source.name, keep_first=is_prices)
        rows = _drop_sparse_months(rows, source.name, is_prices=is_prices)
    if is_prices:
        for row in rows.filter(pl.col("value") <= 0).head(1).iter_rows(named=True):
            message = f"{row['value']} is not a price. Leave it empty, or use preset: wide-returns."
            raise source.error(row[ROW], row["id"], message)
        return _returns_from_prices(rows)
    rows = rows.with_columns((pl.col("value") / (100 if percent else 1)).alias("return"))
    check_returns(rows, file, finder, daily=daily)
    compounded = (1 + pl.col("return")).product() - 1 if daily else pl.last("return")
    return rows.group_by("id", "month", maintain_order=True).agg(compounded.alias("return"))


def _without_codes(rows: pl.DataFrame, reader: TypedReader, unit: Unit | None) -> pl.DataFrame:
    """All tickers are judged together, but for those that `missing` names."""
    named = {reader.source.find(name) for name in reader.options.missing or ()}
    group = (
        pl.when(pl.col("id").is_in(list(filter(None, named))))
        .then("id")
        .otherwise(pl.lit("the tickers"))
    )
    parts = [
        part.filter(reader.without_codes(part["value"].alias(str(name)), unit).is_not_null())
        for (name,), part in rows.group_by(group, maintain_order=True)
    ]
    reader.report()
    return pl.concat(parts)


def _drop_partial_months(
    rows: pl.DataFrame, dates: pl.Series, name: str, *, keep_first: bool
) -> pl.DataFrame:
    """Drop the first and the last month if the file covers them only in part.

    A first month's last price is good however late it starts; its compounded return is not.
    """
    first, last = cast(date, dates.min()), cast(date, dates.max())
    partial_months = {}
    if not keep_first and first.day > 1 + _LONGEST_CLOSURE_DAYS:
        partial_months[parse_month(first)] = first
    if calendar.monthrange(last.year, last.month)[1] - last.day > _LONGEST_CLOSURE_DAYS:
        partial_months[parse_month(last)] = last
    for day in partial_months.values():
        log.warning("%s: left out %s, which the file covers only in part.", name, f"{day:%Y-%m}")
    return rows.filter(~pl.col("month").is_in(list(partial_months)))


def _drop_sparse_months(rows: pl.DataFrame, name: str, *, is_prices: bool) -> pl.DataFrame:
    """Drop the ticker-months that have too few days.

    A ticker's month needs a price in its last week, or returns on two thirds of its days.
    Its last month stands as it is: that is what a holder got.
    """
    day, keys = pl.col("date"), ["id", "month"]
    if is_prices:
        is_covered = day.max().over("month") - day.max().over(keys) <= pl.duration(days=7)
    else:
        is_covered = 3 * pl.len().over(keys) >= 2 * day.n_unique().over("month")
    kept_rows = rows.filter(is_covered | (pl.col("month") == pl.max("month").over("id")))
    if dropped_count := rows.n_unique(keys) - kept_rows.n_unique(keys):
        log.warning(
            "%s: left out %s with too few days.", name, counted(dropped_count, "ticker-month")
        )
    return kept_rows


def _returns_from_prices(rows: pl.DataFrame) -> pl.DataFrame:
    closing = rows.group_by("id", "month", maintain_order=True).agg(price=pl.last("value"))
    opening = closing.select("id", pl.col("month") + 1, opening="price")
    joined = closing.join(opening, on=["id", "month"], how="left", maintain_order="left")
    return joined.select(
        "id", "month", "price", (pl.col("price") / pl.col("opening") - 1).alias("return")
    )
