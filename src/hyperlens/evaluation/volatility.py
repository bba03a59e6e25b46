"""Scores of one month's volatility forecasts."""

import numpy as np

from hyperlens.common.arrays import Array, FloatArray
from hyperlens.evaluation.quantiles import SAME_FORECAST


def log_likelihood(forecast: Array, volatility: Array, returns: FloatArray) -> float:
    """The mean Gaussian log density of the returns."""
    return float(log_densities(forecast, volatility, returns).mean())


def log_densities(forecast: Array, volatility: Array, returns: FloatArray) -> FloatArray:
    """The Gaussian log density of each return."""
    deviation = volatility.astype(float)
    z_scores = (returns - forecast) / deviation
    return np.asarray(-np.log(deviation) - z_scores**2 / 2 - np.log(2 * np.pi) / 2)


def risk_return(forecast: Array, volatility: Array) -> tuple[float, float]:
    """The forecast's correlation with volatility and its slope on it, across firms.

    Firms without a volatility are left out.
    """
    has_volatility = ~np.isnan(volatility)
    pairs = np.array([forecast[has_volatility], volatility[has_volatility]], float)
    if not has_volatility.any() or not np.ptp(pairs, axis=1).min() > SAME_FORECAST:
        return np.nan, np.nan
    (forecast_var, covariance), (_, volatility_var) = np.cov(pairs)
    return covariance / np.sqrt(forecast_var * volatility_var), covariance / volatility_var


def slope_t(correlation: float, firms: int) -> float:
    """The least-squares t of a slope across so many firms, from its correlation."""
    with np.errstate(all="ignore"):
        return float(correlation * np.sqrt((firms - 2) / np.float64(1 - correlation**2)))
