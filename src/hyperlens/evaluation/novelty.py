"""What is left of a month's forecasts, shaped (forecasts, firms), once a baseline is taken out."""

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray

_ROUNDING = 1e-6  # Of a forecast's largest value: a few times that of single precision.
_COLLINEAR = 1e-11  # Of the largest eigenvalue: above what rounding to single precision leaves.


def residuals(forecasts: Float32Array, baseline: Array) -> FloatArray:
    """Return what a regression on a constant and the baseline leaves of each forecast.

    Args:
        forecasts: Shaped (forecasts, firms).
        baseline: Shaped (firms, columns). The columns may be constant, or depend on each other.

    Returns:
        The residuals. A row that holds only rounding is exactly zero.
    """
    return _regress(forecasts, baseline)[0]


def _regress(forecasts: Float32Array, baseline: Array) -> tuple[FloatArray, int]:
    """The residuals, and their degrees of freedom."""
    left, columns = _centred(forecasts), _centred(baseline.T[np.ptp(baseline, axis=0) > 0])
    freedom = len(baseline) - 1
    if len(columns):
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        variances, directions = np.linalg.eigh(columns @ columns.T)
        kept = variances > _COLLINEAR * variances[-1]
        inverse = directions[:, kept] / variances[kept] @ directions[:, kept].T
        left -= left @ columns.T @ inverse @ columns
        freedom -= int(kept.sum())
    left[left.std(axis=1) <= _ROUNDING * np.abs(forecasts).max(axis=1)] = 0
    return left, freedom


def beyond_baseline(forecasts: Float32Array, baseline: Array, returns: FloatArray) -> FloatArray:
    """Return each forecast's information beyond a baseline, and its correlation with the baseline.

    The information is cov(r, e) / sd(f), where e is the forecast's `residuals`. With several
    columns the correlation is the multiple one, and so is never negative.

    Returns:
        The two, shaped (2, forecasts). A constant forecast has 0 and NaN. So has every forecast if
        there are so few firms that the baseline would fit anything.
    """
    (left, freedom), centred = _regress(forecasts, baseline), _centred(forecasts)
    deviations = np.where(
        (np.ptp(forecasts, axis=1) > 0) & (freedom > 0), centred.std(axis=1), np.nan
    )
    correlations = (centred - left).std(axis=1) / deviations
    if baseline.shape[1] == 1:
        correlations *= np.sign(centred @ baseline[:, 0]) if np.ptp(baseline) else np.nan
    return np.array([np.nan_to_num(left @ returns / len(returns) / deviations), correlations])


def beyond_each_other(forecasts: Float32Array, returns: FloatArray) -> FloatArray:
    """Return `beyond_baseline` with each forecast as the baseline, from their covariances alone.

    Returns:
        The information and the correlation, shaped (2, forecasts, baselines).
    """
    centred = _centred(forecasts)
    covariances = centred @ centred.T / len(returns)
    with_returns = centred @ returns / len(returns)
    variances = np.where(np.ptp(forecasts, axis=1) > 0, covariances.diagonal(), np.nan)
    slopes, deviations = np.nan_to_num(covariances / variances), np.sqrt(variances)[:, None]
    rounding = _ROUNDING * np.abs(forecasts).max(axis=1, keepdims=True).astype(float)
    has_residuals = variances[:, None] - slopes * covariances > rounding**2
    information = (with_returns[:, None] - slopes * with_returns) / deviations
    correlations = covariances / deviations / deviations.T
    return np.array([np.where(has_residuals, information, 0), correlations])


def _centred(rows: Array) -> FloatArray:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True, dtype=float))
