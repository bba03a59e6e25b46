"""Macro predictors, dated by the month that they may predict."""

from collections.abc import Callable

import polars as pl

from hyperlens.common.errors import log
from hyperlens.common.text import counted, suggest
from hyperlens.panel.layouts.reports import usual_step
from hyperlens.panel.layouts.series import open_series, read_series
from hyperlens.panel.notices import warn
from hyperlens.panel.read.source import unnamed
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Macro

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


def read_macro(file: Macro, document: Document) -> pl.DataFrame:
    """Read the macro predictors, as `month` and a column `macro_NAME` for each.

    A value is dated by the month that it may predict: by default the next.
    """
    (finder, date), formulas = open_series(file, document, ("data", "macro")), {}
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
    table = read_series(
        finder.source,
        date,
        file,
        list({c: None for inputs, _ in formulas.values() for c in inputs}),
    )
    predictors = {
        f"macro_{name}": f(*(unnamed(table[c]) for c in inputs))
        for name, (inputs, f) in formulas.items()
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
