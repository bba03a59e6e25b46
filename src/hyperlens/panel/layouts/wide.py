"""Files with a date column and a column per ticker, of prices or returns, daily or monthly."""

from collections.abc import Sequence

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import holds_row_numbers, is_named_like, is_quote, is_unnamed
from hyperlens.panel.layouts.daily import days_to_months
from hyperlens.panel.layouts.dating import refuse_intraday, settle_dates
from hyperlens.panel.layouts.finder import SERIES_DATES, ColumnFinder
from hyperlens.panel.layouts.frequency import (
    partial_months,
    refuse_repeated_months,
    returns_from_prices,
)
from hyperlens.panel.layouts.jumps import report_jumps
from hyperlens.panel.layouts.units import check_prices, check_returns
from hyperlens.panel.notices import repeated_notices
from hyperlens.panel.read.source import ROW, Source
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.roles import OPTIONAL_ROLES
from hyperlens.spec.schema import Data, FirmFile, Unit


class OneSecurityError(InputError):
    """A file that holds a single security."""


def read_wide(finder: ColumnFinder, file: FirmFile, data: Data) -> pl.DataFrame:
    """Read a wide file into the columns id, month, return, and for prices also price."""
    finder, date = finder.dated(file, *SERIES_DATES)
    source, is_prices = finder.source, file.preset == "wide-prices"
    for key in ("id", "return_", "features", "country", *OPTIONAL_ROLES):
        if getattr(file, key, None):
            message = "a wide file has only dates and tickers. Remove this key."
            raise finder.document.error((*finder.section, key.rstrip("_")), message)
    excluded = [finder.column(name, "exclude") for name in (data.exclude if file is data else ())]
    tickers = _ticker_columns(source, [date, *excluded])
    rows, dates = _read_values(source, file, date, tickers, None if is_prices else file.return_unit)
    rows = settle_dates(
        rows.rename({"value": "adjusted_price"}) if is_prices else rows, source.name, file
    )
    if file.as_of is not None:
        with repeated_notices(0):  # The line above has given them.
            all_dates = dates.to_frame().with_columns(month_of(pl.col("date")))
            dates = settle_dates(all_dates, source.name, file)["date"]
    daily = len(dates) > 1.5 * rows["month"].n_unique()
    if is_prices:
        check_prices(rows, file, finder, "Leave it empty, or use preset: wide-returns.")
        if file.check_returns:
            report_jumps(rows, source.name, data)
    else:
        divisor = 100 if file.return_unit == "percent" else 1
        rows = rows.with_columns((pl.col("value") / divisor).alias("return")).drop("value")
        check_returns(rows, file, finder, daily=daily)
    if daily:
        rows = days_to_months(rows, dates, source, data)
    else:
        rows = rows.filter(~pl.col("month").is_in(partial_months(dates, source.name, data)))
        if is_prices:
            rows = rows.sort("date").unique(["id", "month"], keep="last", maintain_order=True)
    refuse_repeated_months(rows, source)
    rows = rows.drop(ROW, "date", strict=False)
    return returns_from_prices(rows.with_columns(price="adjusted_price")) if is_prices else rows


def _ticker_columns(source: Source, others: Sequence[str]) -> list[str]:
    """The columns that may be tickers. Refuses the fields of one security."""
    tickers = [c for c in source.columns if c not in others and not is_unnamed(c)]
    if tickers[:1] == [source.columns[0]] and holds_row_numbers(source, tickers[0]):
        log.warning("%s: %r only numbers the rows, and is no ticker.", source.name, tickers.pop(0))
    # OPEN and LOW are tickers too, and Low and High portfolios.
    quotes = list(filter(is_quote, tickers))
    has_price = any(is_named_like(name, "price", "adjusted_price") for name in quotes)
    if has_price and len(quotes) > len(tickers) / 2:
        raise one_security_error(source, quotes)
    return tickers


def one_security_error(source: Source, fields: Sequence[str]) -> InputError:
    """The error for a file with the fields of a single security."""
    return OneSecurityError(
        f"{source.name}: it has the fields of one security ({listed(fields)}), and one security "
        "is no panel. Give a file with many tickers, or a folder with one such file for each "
        "(`preset: long-prices`)."
    )


def _read_values(
    source: Source, file: FirmFile, date: str, tickers: list[str], unit: Unit | None
) -> tuple[pl.DataFrame, pl.Series]:
    """The known cells as ROW, date, month, id and value; and all of the file's dates."""
    reader = TypedReader(source, file, date, (), set(tickers), unit == "percent")
    table = reader.read(tickers)
    if unused := [ticker for ticker in tickers if not reader.is_numeric(table[ticker])]:
        log.warning("Empty or not numeric, so not read as tickers: %s.", listed(unused))
    if not (tickers := [ticker for ticker in tickers if reader.is_numeric(table[ticker])]):
        raise InputError(f"{source.name}: no column holds numbers. It needs one per ticker.")
    keys = pl.DataFrame({ROW: table[ROW], "date": table[date]}).with_columns(
        month_of(pl.col("date"))
    )
    for day in keys["date"].filter(keys["date"].is_duplicated()).head(1):
        refuse_intraday(source, date)
        first, second = keys.filter(date=day)[ROW][:2]
        message = f"{day} is also on {source.unit} {second}. Keep one."
        raise source.error(first, date, message)
    rows = pl.concat(
        keys.with_columns(
            id=pl.lit(ticker), value=reader.check(table[ticker], table[ROW]).cast(pl.Float64)
        ).drop_nulls("value")
        for ticker in tickers
    )
    return _without_codes(rows, reader, unit), keys["date"]


def _without_codes(rows: pl.DataFrame, reader: TypedReader, unit: Unit | None) -> pl.DataFrame:
    """All tickers are judged together, but for those that `missing` names."""
    named = {reader.source.find(name) for name in reader.options.missing or ()}
    group = (
        pl.when(pl.col("id").is_in(list(filter(None, named))))
        .then("id")
        .otherwise(pl.lit("the tickers"))
    )
    parts = [
        part.filter(reader.missing.without_codes(str(name), part["value"], unit).is_not_null())
        for (name,), part in rows.group_by(group, maintain_order=True)
    ]
    reader.missing.report()
    return pl.concat(parts)
