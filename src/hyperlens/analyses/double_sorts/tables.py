"""What sorting on volatility as well is worth, and how forecasts relate to it."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import polars as pl

from hyperlens.analyses.double_sorts.outputs import MEASURE, measure_names
from hyperlens.analyses.requests import analysis_settings
from hyperlens.common.arrays import Array
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation import volatility
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.portfolios.sorts import (
    SORTINGS,
    double_sorted,
)
from hyperlens.spec.rules import Rule
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.columns import MONTH, PICK, WEIGHTING
from hyperlens.tables.forecasts.picks import Pick, ok_picks, picked_volatilities, sortable_forecasts
from hyperlens.tables.forecasts.rules import study_market
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, Part, table
from hyperlens.tables.trading.factors import ALPHA, ALPHA_DETAILS, FACTOR_MODEL, alpha_columns
from hyperlens.tables.trading.portfolios import (
    LEGS,
    PERFORMANCE,
    PORTFOLIO,
    leg_parts,
    portfolio_names,
)
from hyperlens.tables.trading.scope import Sorts, plain_rules, sorts_in

MODEL_MEASURE = "model"  # The measure that a model forecasts itself.
_MEASURE = Column("measure", Unit.TEXT, "The measure of volatility. `model` is the model's own.")
_SORT = (
    *PICK,
    WEIGHTING,
    Column("sorting", Unit.TEXT, "`single`, `independent` or `dependent`."),
    _MEASURE,
)


@cached
def _alternatives(study: StoredStudy) -> dict[str, Array]:
    stored = {name: MEASURE.read(study, name) for name in measure_names(study)}
    return {
        name: pl.concat(refits)["volatility"].to_numpy()
        for name, refits in stored.items()
        if refits
    }


@cached
def _measures(study: StoredStudy) -> list[tuple[Pick, Array, dict[str, Array]]]:
    """Each pick that has measures of volatility, with its forecasts and those measures."""
    sorts, picks = analysis_settings(study).double_sorts, []
    for pick in ok_picks(study):
        measures = {}
        if pick in picked_volatilities(study):
            measures[MODEL_MEASURE] = picked_volatilities(study)[pick]
        if sorts and (pick.name in sorts.models if sorts.models else measures):
            measures |= _alternatives(study)
        if measures:
            picks.append((pick, sortable_forecasts(study, pick), measures))
    return picks


@table(
    "risk_return",
    row_per="pick, measure of volatility and month",
    columns=(
        *PICK,
        _MEASURE,
        MONTH,
        Column(
            "correlation",
            Unit.RATIO,
            "The correlation across firms of the forecast and the measure.",
        ),
        Column("slope", Unit.STATISTIC, "The slope of the forecast on the measure."),
        Column("slope_t", Unit.RATIO, "Its t, as if firms were independent."),
    ),
    needs=Needs.FORECASTS,
)
def risk_return(study: StoredStudy) -> Iterable[Row]:
    """Each month's relation across firms between the forecast and each measure of volatility."""

    def relation(forecast: Array, values: Array) -> Row:
        correlation, slope = volatility.risk_return(forecast, values)
        t = volatility.slope_t(correlation, int((~np.isnan(values)).sum()))
        return {"correlation": correlation, "slope": slope, "slope_t": t}

    return (
        pick.labels | {"measure": measure, "month": month} | relation(forecast[rows], values[rows])
        for pick, forecast, measures in _measures(study)
        for measure, values in measures.items()
        for month, rows in zip(study.calendar.months, study.calendar.month_rows, strict=True)
    )


def _double_sorted(
    study: StoredStudy, forecast: Array, measure: Array, rule: Rule, sorting: str
) -> list[Portfolio]:
    dependent = sorting == "dependent"
    return double_sorted(study_market(study), forecast, measure, rule, dependent=dependent)


@cached
def all_sorts(study: StoredStudy) -> Sorts:
    """Each pick's single and double sorts, with the columns that name them."""
    singles, sorts = sorts_in(study), []
    for pick, forecast, measures in _measures(study):
        for rule in plain_rules(study):
            key = pick.labels | {"weighting": rule.weighting}
            single = next(sort for labels, sort in singles if labels == key)
            sorts.append((key | {"sorting": "single", "measure": None, "firm_share": 1.0}, single))
            for name, values in measures.items():
                missing = np.isnan(values)
                key = key | {"measure": name, "firm_share": 1 - missing.mean()}
                sort = partial(_double_sorted, study, forecast, rule=rule)
                if missing.any():  # For a fair comparison: the single sort on the same rows.
                    sorts.append(
                        (key | {"sorting": "single"}, sort(0 * values, sorting="independent"))
                    )
                sorts += [(key | {"sorting": way}, sort(values, sorting=way)) for way in SORTINGS]
    return sorts


@table(
    "double_sorts",
    row_per="pick, weighting, sorting, measure of volatility and portfolio",
    columns=(
        *_SORT,
        PORTFOLIO,
        Column("months", Unit.COUNT, "How many months have a return."),
        Column(
            "firm_share",
            Unit.SHARE,
            "The share of firm-months that the measure covers. If it is not all, there is a "
            "single sort on those too.",
        ),
        *PERFORMANCE,
        *ALPHA,
        *ALPHA_DETAILS,
        FACTOR_MODEL,
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def double_sorts(study: StoredStudy) -> Iterable[Row]:
    """How portfolios did that are sorted on the forecast alone, and on volatility as well."""
    return (
        key
        | {"portfolio": name, "months": int(np.isfinite(portfolio.returns).sum())}
        | performance(portfolio)
        | alpha_columns(study, portfolio)
        for key, sort in all_sorts(study)
        for name, portfolio in zip(portfolio_names(len(sort) - 1), sort, strict=True)
    )


@table(
    "double_sort_returns",
    row_per="pick, weighting, sorting, measure of volatility and month",
    columns=(
        *_SORT,
        *LEGS,
    ),
    needs=Needs.FORECASTS,
)
def double_sort_returns(study: StoredStudy) -> Iterable[Part]:
    """The monthly returns of each sort's two legs and their spread, and running sums."""
    return leg_parts(study.calendar.months, all_sorts(study))
