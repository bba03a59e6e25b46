"""Where an R² comes from: the mean return, timing the market, and telling firms apart.

A month's gain over a zero forecast is the sum of three parts. With R and F the means of its returns
r and forecasts f, and m the mean return known at the refit, they are

    mean        R² - (R - m)²
    timing      (R - m)² - (R - F)²
    selection   var(r) - var(r - f)
"""

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano

R2_PARTS = ("r2_from_mean", "r2_from_timing", "r2_from_selection")
# Forecasts are float32, so two that are meant to be the same can differ by this much in R².
R2_ROUNDING = 1e-7


def level_gain(forecast: FloatArray, mean_return: FloatArray) -> FloatArray:
    """The gain over zero from giving every firm the same forecast."""
    return forecast * (2 * mean_return - forecast)


def split_gain(
    gain: FloatArray, selection: FloatArray, mean_gain: FloatArray
) -> dict[str, FloatArray]:
    """The three parts of monthly gains, by the name of their R². They add up to `gain`."""
    with np.errstate(all="ignore"):
        of_mean = np.where(np.isfinite(gain), mean_gain, np.nan)
        return dict(zip(R2_PARTS, (of_mean, gain - selection - of_mean, selection), strict=True))


def t_beyond_rounding(gain: FloatArray, zero_mse: float) -> FloatArray:
    """The Diebold-Mariano statistic; NaN where the two forecasts differ by rounding only."""
    rounding = np.abs(gain).max(axis=-1) <= R2_ROUNDING * zero_mse
    return np.where(rounding, np.nan, diebold_mariano(gain))
