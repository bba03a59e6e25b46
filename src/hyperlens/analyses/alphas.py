"""Alphas and loadings of the long-short portfolios and strategies, under several factor models."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from hyperlens.analyses.allocations.tables import monthly_figures
from hyperlens.analyses.double_sorts.tables import all_sorts
from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import suggest
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.performance import factor_regression
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.factors import (
    ALPHA,
    MORE_OF_ALPHA,
    alpha_columns,
    factor_models,
    factor_returns,
)
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns, text_columns
from hyperlens.tables.portfolios import (
    portfolio_settings,
    single_sorts,
)


def check_factor_models(study: Study, panel: Panel) -> None:
    """Refuse a factor model whose factors the data lacks."""
    known = [] if panel.factors is None else panel.factors.drop("month").columns
    for model, names in (study.portfolios.factor_models or {}).items():
        for at, name in enumerate(names):
            if name not in known:
                advice = suggest(name, known) if known else "Name their file in data.factors."
                place = ("portfolios", "factor_models", model, at)
                raise study.document.error(place, f"there is no factor {name!r}. {advice}")


def _series(study: StoredStudy) -> Iterator[tuple[Row, FloatArray, FloatArray]]:
    """Each portfolio's source table and name there, and its monthly returns and turnover."""
    for key, sort in single_sorts(study, portfolio_settings(study).quantiles):
        yield (
            key | {"source": "portfolios", "portfolio": "H-L"},
            sort.realised[-1],
            sort.turnover[-1],
        )
    for key, sort in all_sorts(study):
        if key["measure"] is not None:
            labels = {"source": "double_sorts", "portfolio": f"{key['sorting']}, {key['measure']}"}
            yield key | labels, sort.realised[-1], sort.turnover[-1]
    for key, monthly in monthly_figures(study):
        labels = {"source": "allocations", "portfolio": key["strategy"]}
        yield key | labels, monthly["return"], monthly["turnover"]


def _keys(study: StoredStudy) -> dict[str, Any]:
    return pick_columns(study) | text_columns("source weighting portfolio factor_model")


def _under_each_model(study: StoredStudy) -> Iterator[tuple[Row, FloatArray, FloatArray]]:
    models = factor_models(study)
    for key, returns, turnover in _series(study) if models and study.has_forecasts else ():
        labels = {name: key.get(name) for name in _keys(study)}
        for model in models:
            yield labels | {"factor_model": model}, returns, turnover


@cached
def alphas(study: StoredStudy) -> pl.DataFrame:
    """Each portfolio's annualised alpha under each factor model, before and after costs."""
    cost_bps = portfolio_settings(study).cost_bps
    rows = (
        key | figures
        for key, returns, turnover in _under_each_model(study)
        if (figures := alpha_columns(study, returns, turnover, cost_bps, key["factor_model"]))
    )
    return make_table(rows, _keys(study) | ALPHA | MORE_OF_ALPHA)


@cached
def loadings(study: StoredStudy) -> pl.DataFrame:
    """Each portfolio's loading on each factor of each factor model, before costs."""
    rows = []
    for key, returns, _ in _under_each_model(study):
        model = key["factor_model"]
        if fit := factor_regression(returns, factor_returns(study, model)):
            figures = zip(factor_models(study)[model], fit.estimates[1:], fit.t[1:], strict=True)
            rows += [key | {"factor": name, "loading": value, "t": t} for name, value, t in figures]
    return make_table(rows, _keys(study) | text_columns("factor") | float_columns("loading t"))
