"""What is left of a forecast once firms' betas are taken out of it."""

import itertools

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray

_ROUNDING = 1e-6  # Of a forecast's largest value: a few times that of single precision.


def beyond_beta(
    forecast: Float32Array, betas: FloatArray, traded: BoolArray, starts: IntArray
) -> Float32Array:
    """The residuals of each month's regression of the forecast on beta, among the traded firms.

    A firm without a beta has the median of the others. Firms that are not traded get zero.
    """
    residuals = np.zeros(len(forecast), np.float32)
    for first, stop in itertools.pairwise(starts):
        if not len(rows := first + np.flatnonzero(traded[first:stop])):
            continue
        left, beta = forecast[rows] - forecast[rows].mean(dtype=float), betas[rows].astype(float)
        if len(known := beta[~np.isnan(beta)]) and np.ptp(known):
            beta = np.where(np.isnan(beta), np.median(known), beta)
            beta -= beta.mean()
            left -= beta * (beta @ left) / (beta @ beta)
        if left.std() > _ROUNDING * np.abs(forecast[rows]).max():
            residuals[rows] = left
    return residuals
