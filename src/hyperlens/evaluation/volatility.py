"""Scores of one month's volatility forecasts."""

import numpy as np

from hyperlens.common.arrays import Array, FloatArray
from hyperlens.evaluation.quantiles import SAME_FORECAST


def log_likelihood(forecast: Array, volatility: Array, returns: FloatArray) -> float:
    """The mean Gaussian log density of the returns."""
    deviation = volatility.astype(float)
    surprise = (returns - forecast) / deviation
    return float(np.mean(-np.log(deviation) - surprise**2 / 2) - np.log(2 * np.pi) / 2)


def risk_return(forecast: Array, volatility: Array) -> tuple[float, float]:
    """Across the firms that have a volatility: the forecast's correlation with it, and slope."""
    known = ~np.isnan(volatility)
    both = np.array([forecast[known], volatility[known]], float)
    if not known.any() or not np.ptp(both, axis=1).min() > SAME_FORECAST:
        return np.nan, np.nan
    (of_forecast, common), (_, of_volatility) = np.cov(both)
    return common / np.sqrt(of_forecast * of_volatility), common / of_volatility
