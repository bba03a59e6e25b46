"""Files with a date column and a column per ticker, of prices or returns, daily or monthly."""

import calendar
from datetime import date
from typing import cast

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.months import parse_month
from hyperlens.common.text import counted, listed
from hyperlens.panel.layouts.roles import Finder
from hyperlens.panel.layouts.units import check_returns
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.schema import Data, FirmFile

_LONGEST_CLOSURE_DAYS = 4  # A weekend with holidays: a month that lacks more is incomplete.


def read_wide(finder: Finder, file: FirmFile, main: Data | None) -> pl.DataFrame:
    """Columns id, month, return, and for prices also price. `main` is `file`, unless that is the
    file of returns."""
    source, prices = finder.source, file.preset == "wide-prices"
    dated = finder.date_column(file)
    for key in ("id", "return_", "features", "industry", "size", "volume", "price"):
        if getattr(file, key, None):
            message = "a wide file has only dates and tickers. Remove this key."
            raise finder.document.error((*finder.section, key.rstrip("_")), message)
    others = {dated, *(finder.column(name, "exclude") for name in (main.exclude if main else ()))}
    tickers = [c for c in source.columns if c not in others and not c.startswith("Unnamed: ")]
    percent = file.return_unit == "percent" and not prices
    reader = TypedReader(source, file, dated, in_percent=set(tickers) if percent else ())
    table = reader.read(tickers)
    if unused := [ticker for ticker in tickers if not reader.is_numeric(table[ticker])]:
        log.warning("Empty or not numeric, so not read as tickers: %s.", listed(unused))
    if not (tickers := [ticker for ticker in tickers if ticker not in unused]):
        raise InputError(f"{source.name}: no column holds numbers. It needs one per ticker.")
    for ticker in tickers:
        reader.check(table, ticker)
    if len(twice := table.filter(table[dated].is_duplicated())):
        message = f"{twice[dated][0]} is also on {source.unit} {listed(twice[ROW][1:2])}. Keep one."
        raise source.error(twice[ROW][0], dated, message)
    long = pl.concat(
        pl.DataFrame(
            {ROW: table[ROW], "date": table[dated], "value": table[ticker].cast(pl.Float64)}
        )
        .drop_nulls("value")
        .with_columns(id=pl.lit(ticker))
        for ticker in tickers
    )
    long = long.with_columns(month_of(pl.col("date"))).sort("date")
    daily = len(table) > 1.5 * long["month"].n_unique()
    if daily:
        long = _whole_months(long, table[dated], source.name, keep_first=prices)
        long = _without_gaps(long, source.name, prices=prices)
    if prices:
        for row in long.filter(pl.col("value") <= 0).head(1).iter_rows(named=True):
            message = f"{row['value']} is not a price. Leave it empty, or use preset: wide-returns."
            raise source.error(row[ROW], row["id"], message)
        return _from_prices(long)
    long = long.with_columns((pl.col("value") / (100 if percent else 1)).alias("return"))
    check_returns(long, file, finder, daily=daily)
    compounded = (1 + pl.col("return")).product() - 1 if daily else pl.last("return")
    return long.group_by("id", "month", maintain_order=True).agg(compounded.alias("return"))


def _whole_months(
    long: pl.DataFrame, dates: pl.Series, name: str, *, keep_first: bool
) -> pl.DataFrame:
    """A first month's last price is good however late it starts; its compounded return is not."""
    first, last = cast(date, dates.min()), cast(date, dates.max())
    partial = {}
    if not keep_first and first.day > 1 + _LONGEST_CLOSURE_DAYS:
        partial[parse_month(first)] = first
    if calendar.monthrange(last.year, last.month)[1] - last.day > _LONGEST_CLOSURE_DAYS:
        partial[parse_month(last)] = last
    for day in partial.values():
        log.warning("%s: left out %s, which the file covers only in part.", name, f"{day:%Y-%m}")
    return long.filter(~pl.col("month").is_in(list(partial)))


def _without_gaps(long: pl.DataFrame, name: str, *, prices: bool) -> pl.DataFrame:
    """A ticker's month needs a price in its last week, or returns on two thirds of its days.
    Its last month stands as it is: that is what a holder got."""
    day, own = pl.col("date"), ["id", "month"]
    if prices:
        whole = day.max().over("month") - day.max().over(own) <= pl.duration(days=7)
    else:
        whole = 3 * pl.len().over(own) >= 2 * day.n_unique().over("month")
    kept = long.filter(whole | (pl.col("month") == pl.max("month").over("id")))
    if gaps := long.n_unique(own) - kept.n_unique(own):
        log.warning("%s: left out %s with too few days.", name, counted(gaps, "ticker-month"))
    return kept


def _from_prices(long: pl.DataFrame) -> pl.DataFrame:
    closing = long.group_by("id", "month", maintain_order=True).agg(price=pl.last("value"))
    opening = closing.select("id", pl.col("month") + 1, opening="price")
    joined = closing.join(opening, on=["id", "month"], how="left", maintain_order="left")
    return joined.select(
        "id", "month", "price", (pl.col("price") / pl.col("opening") - 1).alias("return")
    )
