"""Accuracy over the test period, from monthly scores shaped (configurations, months)."""

from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray


@dataclass(frozen=True)
class Benchmark:
    """The zero forecast's mean squared error and the number of firms, month by month."""

    mse: FloatArray
    firms: FloatArray


def newey_west_lags(months: int) -> int:
    """The number of lags of the Newey-West error over so many months."""
    return min(int(4 * (months / 100) ** (2 / 9)), months - 1)


def newey_west_error(series: FloatArray) -> FloatArray:
    """The standard error of each row's mean: Bartlett weights, no small-sample factor."""
    months = series.shape[-1]
    lags = newey_west_lags(months)
    centred = series - series.mean(axis=-1, keepdims=True)
    variance = (centred * centred).sum(axis=-1)
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[..., lag:] * centred[..., :-lag]).sum(-1)
    error: FloatArray = np.sqrt(variance) / months
    return error


def newey_west_p(statistics: FloatArray, months: int) -> FloatArray:
    """The one-sided p-values of Newey-West t's over so many months, which hold far in the tail.

    That error is itself noisy, and too small by the share of the months that its window spans. So
    the t is scaled down, and read in Student's distribution with Tukey's degrees of freedom.
    """
    from scipy.special import stdtr  # Slow to import.

    window = (newey_west_lags(months) + 1) / months
    return np.asarray(stdtr(1.5 / window, -statistics * np.sqrt(1 - window)))


def diebold_mariano(gain: FloatArray) -> FloatArray:
    """Test equal accuracy from monthly loss differentials, shaped (configurations, months).

    Positive values favour the model. A row of zeros gives NaN: there is nothing to test.
    """
    error = newey_west_error(gain)
    statistic: FloatArray = gain.mean(axis=-1) / np.where(error > 0, error, np.nan)
    return statistic


def sharpe_ratio(returns: FloatArray) -> FloatArray:
    """The annualised Sharpe ratio of monthly returns, along the last axis.

    Months that are NaN are left out. NaN if the returns never vary.
    """
    with np.errstate(all="ignore"):
        months = np.isfinite(returns).sum(axis=-1)
        mean = np.nansum(returns, axis=-1) / months
        variance = np.nansum((returns - mean[..., None]) ** 2, axis=-1) / (months - 1)
        ratio: FloatArray = mean * np.sqrt(12 / np.where(variance > 0, variance, np.nan))
    return ratio


def sharpe_error(returns: FloatArray) -> float:
    """The standard error of one series' annualised Sharpe ratio, by the delta method.

    It allows for skewness, fat tails and autocorrelation. Months that are NaN are left out.
    """
    returns = returns[~np.isnan(returns)]
    if len(returns) < 2 or not np.ptp(returns) > 0:
        return np.nan
    return float(newey_west_error(sharpe_influence(returns)))


def sharpe_influence(returns: FloatArray) -> FloatArray:
    """What each month adds to the annualised Sharpe ratio, but for a constant."""
    mean, deviation = returns.mean(axis=-1, keepdims=True), returns.std(axis=-1, keepdims=True)
    scores, ratio = (returns - mean) / deviation, mean / deviation
    return np.asarray(np.sqrt(12) * (scores - ratio * scores**2 / 2))


def sharpe_gap(first: FloatArray, second: FloatArray) -> tuple[float, float]:
    """One Sharpe ratio less another, and the standard error of that (Ledoit and Wolf, 2008).

    It allows for their correlation. Months in which either is NaN are left out.
    """
    both = np.array([first, second])[:, ~np.isnan(first + second)]
    if both.shape[1] < 2 or not np.ptp(both, axis=1).min() > 0:
        return np.nan, np.nan
    ratios, influence = sharpe_ratio(both), sharpe_influence(both[0]) - sharpe_influence(both[1])
    return float(ratios[0] - ratios[1]), float(newey_west_error(influence))
