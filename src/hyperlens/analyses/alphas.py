"""Alphas and loadings of the long-short portfolios and strategies, under several factor models."""

from collections.abc import Iterable, Iterator

from hyperlens.analyses.allocations.tables import held_strategies
from hyperlens.analyses.double_sorts.tables import all_sorts
from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import suggest
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.performance import factor_regression
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.spec.study import Study
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.columns import PICK, WEIGHTING
from hyperlens.tables.forecasts.portfolio_series import labelled_portfolios
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.trading.factors import (
    ALPHA,
    ALPHA_DETAILS,
    FACTOR_MODEL,
    alpha_columns,
    factor_models,
    factor_returns,
)
from hyperlens.tables.trading.scope import (
    ASKED_PERIOD,
    ASKED_REMEDY,
    ASKED_RULE,
    USUAL,
    Scope,
    sorts_in,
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


def _series(study: ScoredStudy, scope: Scope) -> Iterator[tuple[Row, Portfolio]]:
    """Each portfolio, with its source table and its name there."""
    for key, sort in sorts_in(study, scope):
        yield key | {"source": "portfolios", "portfolio": "H-L"}, sort[-1]
    if scope.rule is None and scope.remedy is None:  # The analyses have neither.
        for key, (portfolio,) in labelled_portfolios(study, "analysis_portfolios", _of_analyses):
            if scope.includes(key):
                yield key | scope.period_labels(study), portfolio.over(scope.months)


def _of_analyses(study: StoredStudy) -> Iterator[tuple[Row, list[Portfolio]]]:
    for key, sort in all_sorts(study):
        if key["measure"] is not None:
            labels = {"source": "double_sorts", "portfolio": f"{key['sorting']}, {key['measure']}"}
            yield key | labels, sort[-1:]
    for key, portfolio, _ in held_strategies(study):
        yield key | {"source": "allocations", "portfolio": key["strategy"]}, [portfolio]


_NAMES = (
    *PICK,
    ASKED_REMEDY,
    Column(
        "source",
        Unit.TEXT,
        "The table that has the portfolio: `portfolios`, `double_sorts` or `allocations`.",
    ),
    WEIGHTING,
    *ASKED_RULE,
    ASKED_PERIOD,
    Column("portfolio", Unit.TEXT, "`H-L`, a double sort, or a strategy."),
    FACTOR_MODEL,
)


def _under_each_model(study: ScoredStudy, scope: Scope) -> Iterator[tuple[Row, Portfolio]]:
    models = factor_models(study)
    for key, portfolio in _series(study, scope) if models else ():
        labels = {column.name: key[column.name] for column in _NAMES if column.name in key}
        for model in models:
            yield labels | {"factor_model": model}, portfolio


@table(
    "alphas",
    row_per="long-short portfolio or strategy, and factor model",
    columns=(
        *_NAMES,
        *ALPHA,
        *ALPHA_DETAILS,
    ),
    needs=Needs.SERIES,
    logged=True,
)
def alphas(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Row]:
    """Each portfolio's annualised alpha under each factor model, before and after costs."""
    return (
        key | figures
        for key, portfolio in _under_each_model(study, scope)
        if (figures := alpha_columns(study, portfolio, key["factor_model"], scope.months))
    )


@table(
    "loadings",
    row_per="long-short portfolio or strategy, factor model and factor",
    columns=(
        *_NAMES,
        Column("factor", Unit.TEXT, "The factor."),
        Column("loading", Unit.RATIO, "The portfolio's loading on it."),
        Column("t", Unit.RATIO, "Its Newey-West t."),
    ),
    needs=Needs.SERIES,
)
def loadings(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Row]:
    """Each portfolio's loading on each factor of each factor model, before costs."""
    rows = []
    for key, portfolio in _under_each_model(study, scope):
        model = key["factor_model"]
        if fit := factor_regression(portfolio.returns, factor_returns(study, model)[scope.months]):
            figures = zip(factor_models(study)[model], fit.estimates[1:], fit.t[1:], strict=True)
            rows += [key | {"factor": name, "loading": value, "t": t} for name, value, t in figures]
    return rows
