"""How a portfolio did. Means, deviations and ratios are annualised; returns are monthly."""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import (
    diebold_mariano,
    newey_west_error,
    sharpe_error,
    sharpe_ratio,
)
from hyperlens.portfolios.portfolio import BASIS_POINT, Portfolio

_PERFECT_FIT = 1e-6  # Of the largest return: a few times the rounding of single precision.


def performance(portfolio: Portfolio) -> dict[str, float]:
    """A portfolio's return, risk and trading cost statistics, by name.

    Months in which the portfolio was empty are left out. NaN for what is undefined.
    """
    has_return, turnover = ~np.isnan(portfolio.returns), portfolio.turnover
    if has_return.sum() < 2:
        return {}
    returns, trades = portfolio.returns[has_return], np.nan_to_num(turnover[has_return])
    net_returns, centred = portfolio.net[has_return], returns - returns.mean()
    wealth = np.cumprod(np.append(1, (1 + returns).clip(0)))
    with np.errstate(all="ignore"):
        return {
            "predicted": 12 * portfolio.predicted[has_return].mean(),
            "mean": 12 * returns.mean(),
            "t": float(diebold_mariano(returns)),
            "sd": np.sqrt(12) * returns.std(ddof=1),
            "sharpe": float(sharpe_ratio(returns)),
            "sortino": np.sqrt(12) * returns.mean() / np.sqrt(np.mean(returns.clip(None, 0) ** 2)),
            "skew": np.mean(centred**3) / returns.std() ** 3,
            "kurtosis": np.mean(centred**4) / returns.var() ** 2 - 3,
            "drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
            "worst_month": returns.min(),
            "turnover": trades.sum() / np.isfinite(turnover[has_return]).sum(),
            "net_mean": 12 * net_returns.mean(),
            "net_sharpe": float(sharpe_ratio(net_returns)),
            "sharpe_se": sharpe_error(returns),
            "net_sharpe_se": sharpe_error(net_returns),
            "break_even_bps": returns.sum() / trades.sum() / BASIS_POINT,
        }


class FactorFit(NamedTuple):
    """A regression of monthly returns on a constant, which comes first, and on factors."""

    estimates: FloatArray
    t: FloatArray  # Newey-West's. NaN for a perfect fit, as is `residual_sd`.
    r2: float
    months: int
    residual_sd: float


def factor_regression(returns: FloatArray, factors: FloatArray) -> FactorFit | None:
    """Regress on `factors`, shaped (months, factors), if enough months have both."""
    in_both = ~np.isnan(returns) & ~np.isnan(factors).any(axis=1)
    design, returns = np.column_stack([np.ones(in_both.sum()), factors[in_both]]), returns[in_both]
    if len(returns) < design.shape[1] + 2:
        return None
    projection = np.linalg.pinv(design)
    estimates = projection @ returns
    residuals = returns - design @ estimates
    if residuals.std() <= (rounding := _PERFECT_FIT * np.abs(returns).max()):
        # What is left is rounding, and a ratio of roundings is no t-statistic.
        residuals[:] = np.nan
        estimates[0] *= abs(estimates[0]) > rounding
    with np.errstate(all="ignore"):
        t = estimates / newey_west_error(len(returns) * projection * residuals)
        r2 = 1 - np.nan_to_num(residuals.var()) / returns.var()
    return FactorFit(estimates, t, r2, len(returns), residuals.std(ddof=design.shape[1]))


def factor_alpha(returns: FloatArray, factors: FloatArray) -> dict[str, float]:
    """The annualised intercept on `factors`, its t and information ratio; nothing without any."""
    fit = factor_regression(returns, factors) if factors.size else None
    if fit is None:
        return {}
    ratio = np.sqrt(12) * fit.estimates[0] / fit.residual_sd
    alpha = {"alpha": 12 * fit.estimates[0], "alpha_t": fit.t[0], "information_ratio": ratio}
    return alpha | {"alpha_months": fit.months, "r2_factors": fit.r2}
