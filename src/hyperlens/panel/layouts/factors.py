"""Factor returns and the risk-free rate."""

import re
from collections.abc import Sequence

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.panel.layouts.columns import (
    holds_row_numbers,
    is_named_like,
    is_other_id,
    is_unnamed,
    sample_numbers,
)
from hyperlens.panel.layouts.finder import ColumnFinder
from hyperlens.panel.layouts.reports import usual_step
from hyperlens.panel.layouts.series import open_series, read_series
from hyperlens.panel.read.source import Source, same_name, unnamed
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Data, Factors, RiskFree

_RISK_FREE = re.compile(r"(?i)r[ _]?f(ree)?|risk[ _-]?free([ _-]?rate)?")
_MAX_USUAL_FACTOR = 0.2  # Factors typically move 2% a month, ten times less.


def _read_rates(
    finder: ColumnFinder, date: str, file: Factors | RiskFree, columns: Sequence[str]
) -> pl.DataFrame:
    """These columns' monthly rates, as decimals.

    French's files are known by their unnamed date column, and are in percent.
    """
    source = finder.source
    is_french = is_unnamed(date) and any(map(source.find, ("Mkt-RF", "Mom", "ST_Rev", "LT_Rev")))
    if file.unit is None and not is_french:
        raise finder.document.error(
            (*finder.section, "unit"),
            f"{source.name} does not say its unit. Write {{path: ..., unit: percent}}, or decimal.",
        )
    table = read_monthly_returns(finder, date, file, columns)
    return table.with_columns(
        pl.nth(range(1, table.width)) / (1 if file.unit == "decimal" else 100)
    )


def read_monthly_returns(
    finder: ColumnFinder, date: str, file: Factors | RiskFree, columns: Sequence[str]
) -> pl.DataFrame:
    """A table of `month` and these columns' returns, in the file's own unit."""
    table = read_series(finder.source, date, file, columns, file.unit or "percent")
    if (step := usual_step(table["month"].diff())) > 1:
        message = f"{finder.source.name} has a row every {step} months. Use the monthly file."
        raise finder.document.error(finder.section, message)
    return table


def _risk_free_column(source: Source) -> str | None:
    return next((column for column in source.columns if _RISK_FREE.fullmatch(column)), None)


def read_risk_free(file: RiskFree, document: Document) -> pl.DataFrame:
    """Read the risk-free rate, as columns `month` and `risk_free` (a decimal)."""
    finder, date = open_series(file, document, ("data", "risk_free"))
    is_absent = file.column == "RF" and not finder.source.find("RF")
    column = finder.column(
        (is_absent and _risk_free_column(finder.source)) or file.column, "column"
    )
    return _read_rates(finder, date, file, [column]).rename({column: "risk_free"}).drop_nulls()


def read_factors(data: Data, document: Document) -> pl.DataFrame:
    """Read the factor returns of one file or several, as `month` and decimals for each factor."""
    files = {place: file for place, file in data.files().items() if isinstance(file, Factors)}
    joined = pl.DataFrame(schema={"month": pl.Int64})
    for place, file in files.items():
        finder, date = open_series(file, document, place)
        source = finder.source
        columns = [c for c in source.columns if c != date and may_be_factor(source, c)]
        if unused := [column for column in columns if sample_numbers(source, column).is_empty()]:
            log.warning("Empty or not numeric, so not used as factors: %s.", listed(unused))
        if not (columns := [column for column in columns if column not in unused]):
            raise document.error(place, f"{source.name} has no factor. Remove it.")
        table = _read_rates(finder, date, file, columns)
        if data.check_returns:
            _check_unit(table, file, finder)
        joined = join_factors(joined, table, finder)
    return joined.sort("month")


def may_be_factor(source: Source, column: str) -> bool:
    """Whether a column is neither an index, a part of the date nor the risk-free rate."""
    is_other = is_unnamed(column) or is_other_id(column) or _RISK_FREE.fullmatch(column)
    is_of_date = is_named_like(column, "year", "quarter", "month")
    return not (is_other or is_of_date or holds_row_numbers(source, column))


def _check_unit(factors: pl.DataFrame, file: Factors, finder: ColumnFinder) -> None:
    sizes = pl.concat(map(unnamed, factors.drop("month"))).abs()
    typical, large = (sizes.quantile(share) or 0.0 for share in (0.5, 0.9))
    if typical > _MAX_USUAL_FACTOR or 0 < large < _MAX_USUAL_FACTOR / 100:
        raise finder.document.error(
            (*finder.section, "unit"),
            f"in this unit, the factors of {finder.source.name} typically move {typical:.3%} a "
            "month. Give the other; if it is right, set data.check_returns: false.",
        )


def join_factors(earlier: pl.DataFrame, table: pl.DataFrame, finder: ColumnFinder) -> pl.DataFrame:
    """Both tables' columns by month. One that both have stands once, if they agree."""
    twins = {c: e for c in table.columns[1:] for e in earlier.columns[1:] if same_name(c, e)}
    table = table.rename({column: f"\0{column}" for column in twins})
    joined = earlier.join(table, on="month", how="full", coalesce=True)
    for column, name in twins.items():
        later = joined.drop_in_place(f"\0{column}")
        for index in ((later - joined[name]).abs() > 1e-9).arg_true().head(1):
            raise finder.document.error(
                finder.section,
                f"{column!r} of {finder.source.name} is in an earlier file too, and differs in "
                f"{format_month(joined['month'][index])}. Rename or remove one of them.",
            )
        joined = joined.with_columns(unnamed(joined[name]).fill_null(later).alias(name))
    return joined
