"""What the highest of many Sharpe ratios is worth, and what a search could have found.

`returns` are monthly and shaped (forecasts, months), and no row may be constant. Sharpe ratios are
annualised, except where a name says otherwise.
"""

from statistics import NormalDist

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.significance import ONE_SIDED_T
from hyperlens.evaluation.accuracy import (
    newey_west_error,
    newey_west_lags,
    sharpe_influence,
    sharpe_ratio,
)

_NORMAL = NormalDist()
_FOR_POWER = 0.84  # The normal's 80% quantile.


def debiased_best(returns: FloatArray) -> tuple[float, float]:
    """Return the highest Sharpe ratio without the luck of its selection, and its standard error.

    This is empirical Bayes. The best is pulled towards the mean of all, as far as the differences
    between the forecasts are only sampling noise.
    """
    ratios, influence = sharpe_ratio(returns), sharpe_influence(returns)
    common, best = influence.mean(axis=0), ratios.argmax()
    noise = newey_west_error(influence - common) ** 2  # The variance of each ratio less the mean.
    # In short samples the Newey-West error and the delta method each understate that variance.
    months = returns.shape[1]
    noise *= months / max(months - newey_west_lags(months) - 3, 1)
    true_variance = max(ratios.var() - noise.mean(), 0)
    kept = true_variance / (true_variance + noise[best]) if true_variance else 0
    estimate = ratios.mean() + kept * (ratios[best] - ratios.mean())
    return float(estimate), float(np.sqrt(newey_west_error(common) ** 2 + kept * noise[best]))


def deflated_sharpe(
    ratio: float, *, variance: float, tried: int, periods: int, skew: float, kurtosis: float
) -> float:
    """Return the deflated Sharpe ratio of Bailey and López de Prado (2014).

    It is the probability that the true ratio is above the highest that luck alone would give.

    Args:
        ratio: The highest Sharpe ratio, for one period and not annualised.
        variance: The variance of all the Sharpe ratios that were tried, in the same unit.
        tried: Their number.
        periods: The number of returns behind each.
        skew: The skewness of the best one's returns.
        kurtosis: Their kurtosis, which is 3 for the normal.
    """
    by_luck = 0.0
    if tried > 1:
        lower, upper = (_NORMAL.inv_cdf(1 - 1 / count) for count in (tried, tried * np.e))
        by_luck = np.sqrt(variance) * ((1 - np.euler_gamma) * lower + np.euler_gamma * upper)
    spread = 1 - skew * ratio + (kurtosis - 1) / 4 * ratio**2
    return _NORMAL.cdf((ratio - by_luck) * np.sqrt((periods - 1) / spread))


def deflated_best(returns: FloatArray, tried: int) -> float:
    """Return `deflated_sharpe` for the best of these returns, among so many that were tried."""
    monthly = sharpe_ratio(returns) / np.sqrt(12)
    best = returns[monthly.argmax()]
    scores = (best - best.mean()) / best.std()
    return deflated_sharpe(
        monthly.max(),
        variance=monthly.var(ddof=1) if len(monthly) > 1 else 0.0,
        tried=tried,
        periods=len(best),
        skew=np.mean(scores**3),
        kurtosis=np.mean(scores**4),
    )


def sharpe_bound(returns: FloatArray) -> float:
    """Return a Sharpe ratio above which, with 95% confidence, no forecast's true one lies."""
    errors = newey_west_error(sharpe_influence(returns))
    return float(np.max(sharpe_ratio(returns) + ONE_SIDED_T * errors))


def detectable_sharpe(critical: float, months: int) -> float:
    """Return the true Sharpe ratio that a test with this critical t finds four times in five."""
    return float((critical + _FOR_POWER) * np.sqrt(12 / months))


def months_needed(critical: float, sharpe: float) -> int:
    """Return the number of test months at which `detectable_sharpe` falls to this one."""
    return int(np.ceil(12 * ((critical + _FOR_POWER) / sharpe) ** 2))
