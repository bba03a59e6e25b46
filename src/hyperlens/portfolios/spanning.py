"""Which known anomalies a portfolio is closest to, after Novy-Marx and Velikov (2023)."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.portfolios.performance import factor_regression

CLOSEST = 6


def correlation(returns: FloatArray, others: FloatArray) -> float:
    """Return the correlation with `others`, shaped (months, columns), in the months that all have.

    With several columns it is the multiple correlation.
    """
    if (fit := factor_regression(returns, others)) is None:
        return np.nan
    sign = np.sign(fit.estimates[1]) if others.shape[1] == 1 else 1
    return float(sign * np.sqrt(max(fit.r2, 0)))


def closest_anomalies(returns: FloatArray, anomalies: FloatArray, factors: FloatArray) -> IntArray:
    """Return the places of the six closest anomalies, the closest first.

    They have the best sum of two ranks: in the absolute correlation, and in the R² of a regression
    on the anomaly and the factors.

    Args:
        returns: The portfolio's, by month. NaN stands for a missing month in all three.
        anomalies: Shaped (months, anomalies).
        factors: Shaped (months, factors). There may be none.
    """
    columns = np.split(anomalies, anomalies.shape[1], axis=1)
    fits = (factor_regression(returns, np.hstack([column, factors])) for column in columns)
    r2 = np.array([np.nan if fit is None else fit.r2 for fit in fits])
    sizes = np.abs([correlation(returns, column) for column in columns])
    usable = np.flatnonzero(np.isfinite(r2 + sizes))
    by_size, by_r2 = (pl.Series(-values[usable]).rank().to_numpy() for values in (sizes, r2))
    return usable[np.lexsort((by_size, by_size + by_r2))[:CLOSEST]]
