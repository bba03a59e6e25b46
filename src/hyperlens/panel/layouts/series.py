"""Monthly series beside the panel: factors, the risk-free rate and macro predictors."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed, suggest
from hyperlens.panel.layouts.columns import (
    holds_row_numbers,
    is_named_like,
    is_other_id,
    is_unnamed,
    sample_numbers,
)
from hyperlens.panel.layouts.frequency import MIN_DATES_A_MONTH
from hyperlens.panel.layouts.reports import usual_step
from hyperlens.panel.layouts.roles import SERIES_DATES, ColumnFinder
from hyperlens.panel.notices import warn
from hyperlens.panel.read.formats import open_file
from hyperlens.panel.read.source import ROW, Source, same_name
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import Data, Factors, File, Macro, RiskFree, Unit

_RISK_FREE = re.compile(r"(?i)r[ _]?f(ree)?|risk[ _-]?free([ _-]?rate)?")
_MAX_USUAL_FACTOR = 0.2  # Factors typically move 2% a month, ten times less.
_MIN_MONTHS_TO_STANDARDIZE = 12

# Welch and Goyal's predictors that are not columns of their file: the columns, and the formula.
_PREDICTORS: dict[str, tuple[tuple[str, ...], Callable[..., pl.Series]]] = {
    "dp": (("D12", "Index"), lambda a, b: a.log() - b.log()),
    "ep": (("E12", "Index"), lambda a, b: a.log() - b.log()),
    "de": (("D12", "E12"), lambda a, b: a.log() - b.log()),
    "bm": (("b/m",), lambda a: a),
    "tms": (("lty", "tbl"), lambda a, b: a - b),
    "dfy": (("BAA", "AAA"), lambda a, b: a - b),
    "dfr": (("corpr", "ltr"), lambda a, b: a - b),
}


def locate(file: File, document: Document, section: Place) -> Path:
    """The path of a section's file, resolved against the study file's folder. It must exist."""
    path = document.folder / Path(file.path or "").expanduser()
    if not path.exists():
        raise document.error(
            (*section, "path"),
            f"there is no file {str(path)!r}. The path is relative to the study file.",
        )
    return path


def _open_series(file: File, document: Document, *keys: str | int) -> tuple[ColumnFinder, str]:
    """The table of this section of `data`, and its date column."""
    place = ("data", *keys)
    source = open_file(locate(file, document, place), file)
    return ColumnFinder(source, document, place).dated(file, *SERIES_DATES)


def _read_series(
    source: Source, date: str, file: File, columns: Sequence[str], unit: Unit | None = None
) -> pl.DataFrame:
    """A table of `month` and these columns, sorted by month. With a unit, they are returns.

    Others may be daily, and then each month's last value stands.
    """
    reader = TypedReader(source, file, date, (), columns if unit else (), unit == "percent")
    table = reader.read(columns)
    table = table.with_columns(reader.without_codes(reader.check(table, c), unit) for c in columns)
    reader.report()
    table = table.sort(table[date], maintain_order=True)
    months = table[date].to_frame("date").select(month_of(pl.col("date"))).to_series()
    is_daily = unit is None and len(months) >= MIN_DATES_A_MONTH * months.n_unique()
    for index in (table[date] if is_daily else months).is_duplicated().arg_true().head(1):
        message = f"{format_month(months[index])} stands twice. Use the monthly file."
        raise source.error(table[ROW][index], date, message)
    if is_daily:
        log.info("%s has several dates a month: each month's last value is used.", source.name)
    series = pl.DataFrame([months, *(table[c].cast(pl.Float64) for c in columns)])
    return series.group_by("month", maintain_order=True).agg(pl.all().drop_nulls().last())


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
    table = _read_series(source, date, file, columns, file.unit or "percent")
    if (step := usual_step(table["month"].diff())) > 1:
        message = f"{source.name} has a row every {step} months. Use the monthly file."
        raise finder.document.error(finder.section, message)
    return table.with_columns(
        pl.nth(range(1, table.width)) / (1 if file.unit == "decimal" else 100)
    )


def _risk_free_column(source: Source) -> str | None:
    return next((column for column in source.columns if _RISK_FREE.fullmatch(column)), None)


def read_risk_free(file: RiskFree, document: Document) -> pl.DataFrame:
    """Read the risk-free rate, as columns `month` and `risk_free` (a decimal)."""
    finder, date = _open_series(file, document, "risk_free")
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
        finder, date = _open_series(file, document, *place[1:])
        source = finder.source
        columns = [c for c in source.columns if c != date and _may_be_factor(source, c)]
        if unused := [column for column in columns if sample_numbers(source, column).is_empty()]:
            log.warning("Empty or not numeric, so not used as factors: %s.", listed(unused))
        if not (columns := [column for column in columns if column not in unused]):
            raise document.error(place, f"{source.name} has no factor. Remove it.")
        table = _read_rates(finder, date, file, columns)
        if data.check_returns:
            _check_unit(table, file, finder)
        joined = _join_factors(joined, table, finder)
    return joined.sort("month")


def _may_be_factor(source: Source, column: str) -> bool:
    is_other = is_unnamed(column) or is_other_id(column) or _RISK_FREE.fullmatch(column)
    is_of_date = is_named_like(column, "year", "quarter", "month")
    return not (is_other or is_of_date or holds_row_numbers(source, column))


def _check_unit(factors: pl.DataFrame, file: Factors, finder: ColumnFinder) -> None:
    sizes = pl.concat(factors.drop("month").get_columns()).abs()
    typical, large = (sizes.quantile(share) or 0.0 for share in (0.5, 0.9))
    if typical > _MAX_USUAL_FACTOR or 0 < large < _MAX_USUAL_FACTOR / 100:
        raise finder.document.error(
            (*finder.section, "unit"),
            f"in this unit, the factors of {finder.source.name} typically move {typical:.3%} a "
            "month. Give the other; if it is right, set data.check_returns: false.",
        )


def _join_factors(earlier: pl.DataFrame, table: pl.DataFrame, finder: ColumnFinder) -> pl.DataFrame:
    """A factor that two files have stands once, if they agree."""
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
        joined = joined.with_columns(joined[name].fill_null(later))
    return joined


def read_macro(file: Macro, document: Document) -> pl.DataFrame:
    """Read the macro predictors, as `month` and a column `macro_NAME` for each.

    A value is dated by the month that it may predict: by default the next.
    """
    (finder, date), formulas = _open_series(file, document, "macro"), {}
    for index, name in enumerate(file.predictors):
        inputs, formula = (
            ((name,), lambda a: a)
            if finder.source.find(name)
            else _PREDICTORS.get(name, ((), None))
        )
        if formula is None:
            options = [*_PREDICTORS, *finder.source.columns[1:]]
            message = f"unknown predictor {name!r}. {suggest(name, options)}"
            raise document.error(("data", "macro", "predictors", index), message)
        formulas[name] = [finder.column(column, "predictors", index) for column in inputs], formula
    table = _read_series(
        finder.source,
        date,
        file,
        list({c: None for inputs, _ in formulas.values() for c in inputs}),
    )
    predictors = {
        f"macro_{name}": f(*(table[c] for c in inputs)) for name, (inputs, f) in formulas.items()
    }
    values = pl.when(pl.all().is_finite()).then(pl.all())
    macro = pl.DataFrame(predictors).select(_standardize(values) if file.standardize else values)
    step, lag = usual_step(table["month"].diff()), file.publication_lag or 1
    if step == 1:
        return macro.with_columns(table["month"] + lag)
    # FRED dates a quarter or a year by its first day.
    to_end = step - 1 if (table["month"] % step == 0).all() else 0
    macro = macro.with_columns(table["month"] + to_end + lag)
    message = (
        f"{finder.source.name} has a row every {step} months. Each stands until the next, from "
        f"{counted(lag, 'month')} after {'the end of its period' if to_end else 'its date'}."
    )
    if file.publication_lag:
        log.info("%s", message)
    else:
        warn("publication_lag", f"{message} If it was published later, set macro.publication_lag.")
    months = pl.DataFrame({"month": range(macro["month"][0], macro["month"][-1] + step)})
    return months.join_asof(macro, on="month", tolerance=step)


def _standardize(values: pl.Expr) -> pl.Expr:
    """Standardize by the mean and standard deviation up to each month."""
    count = values.cum_count()
    mean = values.cum_sum() / count
    variance = ((values * values).cum_sum() - count * mean * mean) / (count - 1)
    return (
        (values - mean) / variance.sqrt() * pl.when(count >= _MIN_MONTHS_TO_STANDARDIZE).then(1)
    ).fill_nan(None)


def require_months(series: pl.DataFrame, months: pl.Series, document: Document, key: str) -> None:
    """Refuse a series that lacks a value in any of these months."""
    for column in series.drop("month").columns:
        known_months = series.drop_nulls(column)["month"]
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
