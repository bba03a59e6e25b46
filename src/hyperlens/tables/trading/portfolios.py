"""What trading on the validated forecasts would have earned."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.accuracy import sharpe_gap
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.portfolio import BASIS_POINT, Portfolio
from hyperlens.selection.remedies import REMEDIES, WINNER
from hyperlens.spec.rules import Rules
from hyperlens.spec.schema import Portfolios
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import MONTH, PICK, REMEDY, WEIGHTING
from hyperlens.tables.forecasts.applied_remedies import remedies_for, sortable_under
from hyperlens.tables.forecasts.picks import (
    Pick,
    all_picks,
    ok_picks,
    picked_forecasts,
    sortable_forecasts,
)
from hyperlens.tables.forecasts.rules import portfolio_settings, study_market
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, Part, table
from hyperlens.tables.trading.factors import ALPHA, ALPHA_DETAILS, FACTOR_MODEL, alpha_columns

# The quantile portfolios and last their spread, each with the columns that name it.
Sorts = list[tuple[Row, list[Portfolio]]]


PERFORMANCE = (
    Column("predicted", Unit.RETURN, "The mean return that was forecast, annualised."),
    Column("mean", Unit.RETURN, "The mean return, annualised and before costs."),
    Column("t", Unit.RATIO, "Its Newey-West t."),
    Column("sd", Unit.RETURN, "The standard deviation of returns, annualised."),
    Column("sharpe", Unit.RATIO, "The Sharpe ratio, annualised."),
    Column("sortino", Unit.RATIO, "The Sortino ratio, annualised."),
    Column("skew", Unit.RATIO, "The skewness of monthly returns."),
    Column("kurtosis", Unit.RATIO, "Their kurtosis, in excess of the normal's."),
    Column("drawdown", Unit.RETURN, "The largest drawdown."),
    Column("worst_month", Unit.RETURN, "The lowest monthly return."),
    Column("turnover", Unit.SHARE, "The mean monthly sum of purchases and sales."),
    Column("net_mean", Unit.RETURN, "The mean return after costs."),
    Column("net_sharpe", Unit.RATIO, "The Sharpe ratio after costs."),
    Column(
        "break_even_bps",
        Unit.STATISTIC,
        "The cost of a trade, in basis points, at which the mean return would be zero.",
    ),
    Column("sharpe_se", Unit.RATIO, "The standard error of `sharpe`."),
    Column("net_sharpe_se", Unit.RATIO, "The standard error of `net_sharpe`."),
)
LEGS = (
    MONTH,
    Column("long", Unit.RETURN, "The return of the top portfolio."),
    Column("short", Unit.RETURN, "The return of the bottom portfolio."),
    Column("long_short", Unit.RETURN, "The first less the second."),
    Column("cumulative_long", Unit.RETURN, "The running sum of `long`."),
    Column("cumulative_short", Unit.RETURN, "The running sum of `short`."),
    Column("cumulative_long_short", Unit.RETURN, "The running sum of `long_short`."),
)
PORTFOLIO = Column(
    "portfolio",
    Unit.TEXT,
    "The quantile, from 1 for the lowest forecasts; or `H-L`, the top less the bottom.",
)
_MONOTONIC = (
    Column(
        "mr_p",
        Unit.P_VALUE,
        "For `H-L`: the p-value of the test that mean returns rise with every quantile.",
    ),
    Column("mr_studentised_p", Unit.P_VALUE, "The same, studentised."),
    Column(
        "mr_sharpe_p",
        Unit.P_VALUE,
        "For `H-L`: the p-value of the test that Sharpe ratios rise with every quantile.",
    ),
    Column("mr_sharpe_studentised_p", Unit.P_VALUE, "The same, studentised."),
)
_SORT = (*PICK, replace(REMEDY, presence=Presence.ON_REQUEST), WEIGHTING)


def portfolio_names(quantiles: int) -> list[str]:
    """The quantile portfolios from the lowest, and then the top minus the bottom."""
    return [*map(str, range(1, quantiles + 1)), "H-L"]


def sorts_on(
    study: StoredStudy, forecast: Float32Array, quantiles: int
) -> dict[str, list[Portfolio]]:
    """The quantile portfolios of a forecast of the test rows, by the name of their weighting."""
    rules = Rules().combinations(quantiles, has_size="size" in study.rows)
    return {rule.weighting: study_market(study).sort(forecast, rule) for rule in rules}


@cached
def single_sorts(study: StoredStudy, quantiles: int) -> Sorts:
    """The quantile portfolios of each pick and weighting."""
    distinct = {pick.fits: pick for pick in ok_picks(study)}  # Picks often rest on the same fits.
    picked_forecasts(study)  # Read once, before the threads ask for them.

    def sorts(pick: Pick) -> dict[str, list[Portfolio]]:
        return sorts_on(study, sortable_forecasts(study, pick), quantiles)

    with query_threads() as pool:
        by_fits = dict(zip(distinct, pool.map(sorts, distinct.values()), strict=True))
    return [
        (pick.labels | {"weighting": name}, sort)
        for pick in ok_picks(study)
        for name, sort in by_fits[pick.fits].items()
    ]


def _remedied_sorts(study: StoredStudy, quantiles: int, remedy: str | None) -> Sorts:
    """As `single_sorts`, under a remedy. A model to which it does not apply keeps its winner."""
    if remedy is None:
        return single_sorts(study, quantiles)
    sorts: Sorts = []
    for pick in all_picks(study):
        applied = (
            REMEDIES[remedy] if REMEDIES[remedy] in remedies_for(pick.model.record) else WINNER
        )
        if (forecast := sortable_under(study, pick, applied)) is not None:
            labels, by_weighting = (
                pick.labels | {"remedy": applied.name},
                sorts_on(study, forecast, quantiles),
            )
            sorts += [(labels | {"weighting": name}, sort) for name, sort in by_weighting.items()]
    return sorts


def _returns_of(portfolios: list[Portfolio]) -> FloatArray:
    return np.array([portfolio.returns for portfolio in portfolios])


def _monotonic(returns: FloatArray, seed: int) -> Row:
    returns = returns[:, ~np.isnan(returns).any(axis=0)]
    if returns.shape[1] < 2:
        return {}
    weights = np.vstack(
        [
            np.full(returns.shape[1], 1 / returns.shape[1]),
            stationary_weights(returns.shape[1], seed),
        ]
    )
    means = weights @ returns.T
    with np.errstate(all="ignore"):
        sharpes = means / np.sqrt(weights @ (returns**2).T - means**2)
        tested = (
            *monotonic_relation(means[0], means[1:]),
            *monotonic_relation(sharpes[0], sharpes[1:]),
        )
    return {column.name: p for column, p in zip(_MONOTONIC, tested, strict=True)}


def _top_against_bottom(top: FloatArray, bottom: FloatArray) -> Row:
    gap, error = sharpe_gap(top, bottom)
    p = math.erfc(abs(gap / error) / math.sqrt(2)) if error > 0 else np.nan
    return {"sharpe_gap": gap, "sharpe_gap_se": error, "sharpe_gap_p": p}


@table(
    "portfolios",
    row_per="pick, weighting and portfolio",
    columns=(
        *_SORT,
        PORTFOLIO,
        *PERFORMANCE,
        *ALPHA,
        *_MONOTONIC,
        *ALPHA_DETAILS,
        FACTOR_MODEL,
        Column(
            "sharpe_gap",
            Unit.RATIO,
            "For `H-L`: the top portfolio's Sharpe ratio less the bottom one's.",
        ),
        Column("sharpe_gap_se", Unit.RATIO, "The standard error of that."),
        Column("sharpe_gap_p", Unit.P_VALUE, "Its two-sided p-value."),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def portfolios(
    study: StoredStudy, settings: Portfolios | None = None, remedy: str | None = None
) -> Iterable[Row]:
    """How each pick's quantile portfolios did."""
    settings = settings or portfolio_settings(study)
    for key, sort in _remedied_sorts(study, settings.quantiles, remedy):
        for name, traded in zip(portfolio_names(settings.quantiles), sort, strict=True):
            costs = BASIS_POINT * settings.cost_bps * np.nan_to_num(traded.turnover)
            portfolio = replace(traded, trading_cost=costs)
            row = key | {"portfolio": name} | performance(portfolio)
            row |= alpha_columns(study, portfolio)
            if name == "H-L":
                row |= _monotonic(_returns_of(sort[:-1]), study.manifest.study["seed"])
                row |= _top_against_bottom(sort[-2].returns, sort[0].returns)
            yield row


@table(
    "legs",
    row_per="pick, weighting and month",
    columns=(
        *_SORT,
        *LEGS,
    ),
    needs=Needs.FORECASTS,
)
def legs(study: StoredStudy, remedy: str | None = None) -> Iterable[Part]:
    """The monthly returns of the top and bottom portfolios and their spread, and running sums."""
    return leg_parts(study, _remedied_sorts(study, portfolio_settings(study).quantiles, remedy))


def leg_parts(study: ScoredStudy, sorts: Sorts) -> Iterable[Part]:
    """The columns `LEGS` of each of these sorts, with the values that name it."""
    names = {"long": -2, "short": 0, "long_short": -1}

    def monthly(sort: list[Portfolio]) -> pl.DataFrame:
        returns = {name: sort[place].returns for name, place in names.items()}
        sums = {f"cumulative_{name}": np.nancumsum(series) for name, series in returns.items()}
        return pl.DataFrame({"month": study.calendar.months} | returns | sums)

    return [(key, monthly(sort)) for key, sort in sorts]


@table(
    "portfolio_returns",
    row_per="pick, weighting, portfolio and month",
    columns=(
        *PICK,
        WEIGHTING,
        Column("portfolio", Unit.TEXT, "The quantile, from 1 for the lowest forecasts."),
        MONTH,
        Column("return", Unit.NUMBER, "The portfolio's return."),
        Column("cumulative_return", Unit.RETURN, "Its running sum."),
    ),
    needs=Needs.FORECASTS,
)
def portfolio_returns(study: StoredStudy) -> Iterable[Part]:
    """The monthly return of every quantile portfolio, and its running sum."""
    quantiles, months = portfolio_settings(study).quantiles, study.calendar.months
    sorts = single_sorts(study, quantiles)
    grid = pl.DataFrame({"portfolio": portfolio_names(quantiles)[:-1]}).join(
        pl.DataFrame({"month": months}), how="cross", maintain_order="left_right"
    )

    def monthly(returns: FloatArray) -> pl.DataFrame:
        sums = np.nancumsum(returns, axis=1).ravel()
        return grid.with_columns(pl.Series("return", returns.ravel()), cumulative_return=sums)

    return [(key, monthly(_returns_of(sort[:-1]))) for key, sort in sorts]
