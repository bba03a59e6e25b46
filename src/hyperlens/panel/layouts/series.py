"""Monthly series beside the panel: factors, the risk-free rate and macro predictors."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from hyperlens.common.months import format_month
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.roles import ColumnFinder
from hyperlens.panel.read.formats import open_file
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import Factors, File, Macro, RiskFree, Unit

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


def _open_series(file: File, document: Document, key: str) -> ColumnFinder:
    path = locate(file, document, ("data", key))
    return ColumnFinder(open_file(path, file), document, ("data", key))


def _read_series(
    finder: ColumnFinder, file: File, columns: Sequence[str], unit: Unit | None = None
) -> pl.DataFrame:
    """A table of `month` and these columns, sorted by month. With a unit, they are returns."""
    date_column = finder.date_column(file)
    reader = TypedReader(
        finder.source,
        file,
        date_column,
        returns=columns if unit else (),
        in_percent=unit == "percent",
    )
    table = reader.read(columns)
    table = table.with_columns(reader.without_codes(reader.check(table, c), unit) for c in columns)
    reader.report()
    months = table[date_column].to_frame("date").select(month_of(pl.col("date"))).to_series()
    for index in months.is_duplicated().arg_true().head(1):
        message = f"{format_month(months[index])} stands twice. Use the monthly file."
        raise finder.source.error(table[ROW][index], date_column, message)
    return pl.DataFrame([months, *(table[c].cast(pl.Float64) for c in columns)]).sort("month")


def _read_rates(
    finder: ColumnFinder, file: Factors | RiskFree, columns: Sequence[str]
) -> pl.DataFrame:
    """These columns' monthly rates, as decimals.

    French's files are known by their unnamed date column, and are in percent.
    """
    is_french = finder.date_column(file).startswith("Unnamed: ") and any(
        map(finder.source.find, ("Mkt-RF", "Mom", "ST_Rev", "LT_Rev"))
    )
    if file.unit is None and not is_french:
        raise finder.document.error(
            (*finder.section, "unit"),
            f"{finder.source.name} does not say its unit. Write {{path: ..., unit: percent}}, or "
            "decimal.",
        )
    percent = file.unit != "decimal"
    table = _read_series(finder, file, columns, file.unit or "percent")
    rates = pl.nth(range(1, table.width))
    return table.with_columns(rates / (100 if percent else 1))


def read_risk_free(file: RiskFree, document: Document) -> pl.DataFrame:
    """Read the risk-free rate, as columns `month` and `risk_free` (a decimal)."""
    finder = _open_series(file, document, "risk_free")
    column = finder.column(file.column, "column")
    return _read_rates(finder, file, [column]).rename({column: "risk_free"}).drop_nulls()


def read_factors(file: Factors, document: Document) -> pl.DataFrame:
    """Read the factor returns, as `month` and a column of decimals per factor."""
    finder = _open_series(file, document, "factors")
    non_factors = {finder.date_column(file), finder.source.find("RF")}
    columns = [
        c for c in finder.source.columns if c not in non_factors and not c.startswith("Unnamed: ")
    ]
    if not columns:
        raise document.error(("data", "factors"), f"{finder.source.name} has no factor. Remove it.")
    return _read_rates(finder, file, columns)


def read_macro(file: Macro, document: Document) -> pl.DataFrame:
    """Read the macro predictors, as `month` and a column `macro_NAME` for each.

    A value is dated by the month that it may predict: the next.
    """
    finder, formulas = _open_series(file, document, "macro"), {}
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
        finder, file, list({c: None for inputs, _ in formulas.values() for c in inputs})
    )
    predictors = {
        f"macro_{name}": f(*(table[c] for c in inputs)) for name, (inputs, f) in formulas.items()
    }
    values = pl.when(pl.all().is_finite()).then(pl.all())
    macro = pl.DataFrame(predictors).select(_standardize(values) if file.standardize else values)
    return macro.with_columns(table["month"] + 1)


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
