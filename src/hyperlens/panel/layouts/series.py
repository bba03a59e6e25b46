"""Monthly series beside the panel: factors, the risk-free rate and macro predictors."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl

from hyperlens.common.months import format_month
from hyperlens.common.text import listed, suggest
from hyperlens.panel.layouts.roles import Finder
from hyperlens.panel.read.formats import open_file
from hyperlens.panel.read.source import ROW
from hyperlens.panel.read.typed import TypedReader, month_of
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import Factors, File, Macro, RiskFree

_FRENCH_MISSING = [-99.99, -999.0]
_STANDARDIZING_MONTHS = 12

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
    path = document.folder / Path(file.path or "").expanduser()
    if not path.exists():
        raise document.error(
            (*section, "path"),
            f"there is no file {str(path)!r}. The path is relative to the study file.",
        )
    return path


def _open(file: File, document: Document, key: str) -> Finder:
    path = locate(file, document, ("data", key))
    return Finder(open_file(path, file, first_table=True), document, ("data", key))


def _read(
    finder: Finder, file: File, columns: Sequence[str], *, percent: bool = False
) -> pl.DataFrame:
    """Column `month` and these, sorted."""
    dated = finder.date_column(file)
    reader = TypedReader(finder.source, file, dated, in_percent=columns if percent else ())
    table = reader.read(columns)
    for column in columns:
        reader.check(table, column)
    months = table[dated].to_frame("date").select(month_of(pl.col("date"))).to_series()
    for index in months.is_duplicated().arg_true().head(1):
        message = f"{format_month(months[index])} stands twice. Use the monthly file."
        raise finder.source.error(table[ROW][index], dated, message)
    return pl.DataFrame([months, *(table[c].cast(pl.Float64) for c in columns)]).sort("month")


def _rates(finder: Finder, file: Factors | RiskFree, columns: Sequence[str]) -> pl.DataFrame:
    """As decimals. French's files are known by their unnamed date column, and are in percent."""
    french = finder.date_column(file).startswith("Unnamed: ") and any(
        map(finder.source.find, ("Mkt-RF", "Mom", "ST_Rev", "LT_Rev"))
    )
    if file.unit is None and not french:
        raise finder.document.error(
            (*finder.section, "unit"),
            f"{finder.source.name} does not say its unit. Write {{path: ..., unit: percent}}, or "
            "decimal.",
        )
    percent = file.unit != "decimal"
    table = _read(finder, file, columns, percent=percent)
    rates = pl.nth(range(1, table.width)).replace(_FRENCH_MISSING, None)
    return table.with_columns(rates / (100 if percent else 1))


def read_risk_free(file: RiskFree, document: Document) -> pl.DataFrame:
    finder = _open(file, document, "risk_free")
    column = finder.column(file.column, "column")
    return _rates(finder, file, [column]).rename({column: "risk_free"}).drop_nulls()


def read_factors(file: Factors, document: Document) -> pl.DataFrame:
    finder = _open(file, document, "factors")
    others = {finder.date_column(file), finder.source.find("RF")}
    columns = [
        c for c in finder.source.columns if c not in others and not c.startswith("Unnamed: ")
    ]
    if not columns:
        raise document.error(("data", "factors"), f"{finder.source.name} has no factor. Remove it.")
    return _rates(finder, file, columns)


def read_macro(file: Macro, document: Document) -> pl.DataFrame:
    """A column `macro_NAME` per predictor, dated by the month that it may predict: the next."""
    finder, formulas = _open(file, document, "macro"), {}
    for index, name in enumerate(file.predictors):
        needs, formula = (
            ((name,), lambda a: a)
            if finder.source.find(name)
            else _PREDICTORS.get(name, ((), None))
        )
        if formula is None:
            options = [*_PREDICTORS, *finder.source.columns[1:]]
            message = f"unknown predictor {name!r}. {suggest(name, options)}"
            raise document.error(("data", "macro", "predictors", index), message)
        formulas[name] = [finder.column(column, "predictors", index) for column in needs], formula
    table = _read(finder, file, list({c: None for needs, _ in formulas.values() for c in needs}))
    predictors = {
        f"macro_{name}": f(*(table[c] for c in needs)) for name, (needs, f) in formulas.items()
    }
    values = pl.when(pl.all().is_finite()).then(pl.all())
    macro = pl.DataFrame(predictors).select(_standardized(values) if file.standardize else values)
    return macro.with_columns(table["month"] + 1)


def _standardized(values: pl.Expr) -> pl.Expr:
    """By the mean and standard deviation up to each month."""
    count = values.cum_count()
    mean = values.cum_sum() / count
    variance = ((values * values).cum_sum() - count * mean * mean) / (count - 1)
    return (
        (values - mean) / variance.sqrt() * pl.when(count >= _STANDARDIZING_MONTHS).then(1)
    ).fill_nan(None)


def require_months(series: pl.DataFrame, months: pl.Series, document: Document, key: str) -> None:
    for column in series.drop("month").columns:
        known = series.drop_nulls(column)["month"]
        absent = months.unique().sort().to_frame().filter(~pl.col("month").is_in(known.implode()))
        if len(absent):
            raise document.error(
                ("data", key),
                f"{column} is unknown for the returns of "
                f"{listed(map(format_month, absent['month']), 3)}. "
                "Use a file that covers them, or narrow the panel with data.start and data.end.",
            )
