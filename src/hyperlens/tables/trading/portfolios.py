"""What trading on the validated forecasts would have earned."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import sharpe_gap
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import MONTH, PICK, WEIGHTING
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, Part, table
from hyperlens.tables.trading.factors import ALPHA, ALPHA_DETAILS, FACTOR_MODEL, alpha_columns
from hyperlens.tables.trading.scope import (
    ASKED_PERIOD,
    ASKED_REMEDY,
    ASKED_RULE,
    USUAL,
    Scope,
    Sorts,
    sorts_in,
)

PERFORMANCE = (
    Column("predicted", Unit.RETURN, "The mean return that was forecast, annualised."),
    Column("mean", Unit.RETURN, "The mean return, annualised and before costs."),
    Column("t", Unit.RATIO, "Its Newey-West t."),
    Column("sd", Unit.RETURN, "The standard deviation of returns, annualised."),
    Column("sharpe", Unit.RATIO, "The Sharpe ratio, annualised."),
    Column("sortino", Unit.RATIO, "The Sortino ratio, annualised."),
    Column("skew", Unit.RATIO, "The skewness of monthly returns."),
    Column("kurtosis", Unit.RATIO, "The kurtosis of monthly returns, in excess of the normal's."),
    Column("drawdown", Unit.RETURN, "The largest drawdown."),
    Column("worst_month", Unit.RETURN, "The lowest monthly return."),
    Column("turnover", Unit.SHARE, "The mean monthly sum of purchases and sales."),
    Column("net_mean", Unit.RETURN, "The mean return, annualised and after costs."),
    Column("net_sharpe", Unit.RATIO, "The Sharpe ratio after costs."),
    Column(
        "break_even_bps",
        Unit.STATISTIC,
        "The cost of a trade, in basis points, at which the mean return would be zero.",
    ),
    Column("sharpe_se", Unit.RATIO, "The standard error of `sharpe`."),
    Column("net_sharpe_se", Unit.RATIO, "The standard error of `net_sharpe`."),
)
PERFORMANCE_BY_NAME = {column.name: column for column in PERFORMANCE}
LEGS = (
    MONTH,
    Column("long", Unit.RETURN, "The return of the top portfolio."),
    Column(
        "short",
        Unit.RETURN,
        "The return of the bottom portfolio. For `long_only`, of all traded firms.",
    ),
    Column("long_short", Unit.RETURN, "`long` less `short`."),
    Column("cumulative_long", Unit.RETURN, "The running sum of `long`."),
    Column("cumulative_short", Unit.RETURN, "The running sum of `short`."),
    Column("cumulative_long_short", Unit.RETURN, "The running sum of `long_short`."),
)
PORTFOLIO = Column(
    "portfolio",
    Unit.TEXT,
    "The quantile, from 1 for the lowest forecasts; or `H-L`, the top less the bottom. Under a "
    "`long_only` rule, `H-L` is the top less all traded firms.",
)
_MONOTONIC = (
    Column(
        "mr_p",
        Unit.P_VALUE,
        "For `H-L`: the p-value of the test that mean returns rise with every quantile.",
    ),
    Column(
        "mr_studentised_p",
        Unit.P_VALUE,
        "The p-value of the studentised form of that monotonic relation test.",
    ),
    Column(
        "mr_sharpe_p",
        Unit.P_VALUE,
        "For `H-L`: the p-value of the test that Sharpe ratios rise with every quantile.",
    ),
    Column(
        "mr_sharpe_studentised_p",
        Unit.P_VALUE,
        "The p-value of the studentised form of that monotonic relation test.",
    ),
)
_SORT = (*PICK, ASKED_REMEDY, WEIGHTING, *ASKED_RULE)


def portfolio_names(quantiles: int) -> list[str]:
    """The quantile portfolios from the lowest, and then the top minus the bottom."""
    return [*map(str, range(1, quantiles + 1)), "H-L"]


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
        ASKED_PERIOD,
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
    needs=Needs.SERIES,
    logged=True,
)
def portfolios(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Row]:
    """How each pick's quantile portfolios did."""
    for key, sort in sorts_in(study, scope):
        for name, portfolio in zip(portfolio_names(len(sort) - 1), sort, strict=True):
            row = key | {"portfolio": name} | performance(portfolio)
            row |= alpha_columns(study, portfolio, months=scope.months)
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
    needs=Needs.SERIES,
)
def legs(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Part]:
    """The monthly returns of the top and bottom portfolios and their spread, and running sums."""
    return leg_parts(study.calendar.months[scope.months], sorts_in(study, scope))


def leg_parts(months: list[str], sorts: Sorts) -> Iterator[Part]:
    """The columns `LEGS` of each of these sorts, with the values that name it."""
    for key, (bottom, *_, top, spread) in sorts:
        short = top.returns - spread.returns if key.get("side") == "long_only" else bottom.returns
        returns = {"long": top.returns, "short": short, "long_short": spread.returns}
        sums = {f"cumulative_{name}": np.nancumsum(series) for name, series in returns.items()}
        yield key, pl.DataFrame({"month": months} | returns | sums)


@table(
    "portfolio_returns",
    row_per="pick, weighting, portfolio and month",
    columns=(
        *_SORT,
        Column("portfolio", Unit.TEXT, "The quantile, from 1 for the lowest forecasts."),
        MONTH,
        Column("return", Unit.NUMBER, "The portfolio's return."),
        Column("cumulative_return", Unit.RETURN, "Its running sum."),
    ),
    needs=Needs.SERIES,
)
def portfolio_returns(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Part]:
    """The monthly return of every quantile portfolio, and its running sum."""
    months = pl.DataFrame({"month": study.calendar.months[scope.months]})
    for key, (*quantiles, _) in sorts_in(study, scope):
        names = pl.DataFrame({"portfolio": portfolio_names(len(quantiles))[:-1]})
        grid, returns = (
            names.join(months, how="cross", maintain_order="left_right"),
            _returns_of(quantiles),
        )
        sums = np.nancumsum(returns, axis=1).ravel()
        yield key, grid.with_columns(pl.Series("return", returns.ravel()), cumulative_return=sums)
