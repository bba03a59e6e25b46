"""How a portfolio did. Means, deviations and ratios are annualised; returns are monthly."""

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_error, sharpe_ratio

_BASIS_POINT = 1e-4


def hold(
    weights: FloatArray, forecast: Array, returns: FloatArray, firms: IntArray, starts: IntArray
) -> dict[str, FloatArray]:
    """Monthly figures of a weight on every row. What is not invested earns no excess return."""
    summed = {"return": weights * returns, "predicted": weights * forecast}
    summed |= {"gross": np.abs(weights), "firms": (weights != 0).astype(float)}
    monthly = {name: np.add.reduceat(values, starts[:-1]) for name, values in summed.items()}
    drifted, turnover = np.zeros(firms.max() + 1), np.empty(len(starts) - 1)
    for month, earned in enumerate(monthly["return"]):
        rows = slice(starts[month], starts[month + 1])
        drifted[firms[rows]] -= weights[rows]
        turnover[month], drifted[:] = np.abs(drifted).sum() if month else np.nan, 0
        if earned > -1:
            drifted[firms[rows]] = weights[rows] * (1 + returns[rows]) / (1 + earned)
    return monthly | {"turnover": turnover}


def performance(
    returns: FloatArray, predicted: FloatArray, turnover: FloatArray, cost_bps: float
) -> dict[str, float]:
    """Months in which the portfolio was empty are left out. NaN for what is undefined."""
    held = ~np.isnan(returns)
    if held.sum() < 2:
        return {}
    returns, traded = returns[held], np.nan_to_num(turnover[held])
    net, centred = returns - cost_bps * _BASIS_POINT * traded, returns - returns.mean()
    wealth = np.cumprod(np.append(1, (1 + returns).clip(0)))
    with np.errstate(all="ignore"):
        return {
            "predicted": 12 * predicted[held].mean(),
            "mean": 12 * returns.mean(),
            "t": float(diebold_mariano(returns)),
            "sd": np.sqrt(12) * returns.std(ddof=1),
            "sharpe": float(sharpe_ratio(returns)),
            "sortino": np.sqrt(12) * returns.mean() / np.sqrt(np.mean(returns.clip(None, 0) ** 2)),
            "skew": np.mean(centred**3) / returns.std() ** 3,
            "kurtosis": np.mean(centred**4) / returns.var() ** 2 - 3,
            "drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
            "worst_month": returns.min(),
            "turnover": traded.sum() / np.isfinite(turnover[held]).sum(),
            "net_mean": 12 * net.mean(),
            "net_sharpe": float(sharpe_ratio(net)),
            "break_even_bps": returns.sum() / traded.sum() / _BASIS_POINT,
        }


def factor_alpha(returns: FloatArray, factors: FloatArray) -> dict[str, float]:
    """The intercept on `factors`, shaped (months, factors), over the months that both have."""
    known = ~np.isnan(returns) & ~np.isnan(factors).any(axis=1)
    design, returns = np.column_stack([np.ones(known.sum()), factors[known]]), returns[known]
    if len(returns) < design.shape[1] + 2:
        return {}
    projection = np.linalg.pinv(design)
    alpha, residuals = projection[0] @ returns, returns - design @ (projection @ returns)
    with np.errstate(all="ignore"):
        return {
            "alpha_months": len(returns),
            "alpha": 12 * alpha,
            "alpha_t": alpha / newey_west_error(len(returns) * projection[0] * residuals),
            "information_ratio": np.sqrt(12) * alpha / residuals.std(ddof=design.shape[1]),
        }
