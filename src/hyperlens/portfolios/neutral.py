"""What is left of a forecast once firms' betas are taken out of it."""

import itertools

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.evaluation.novelty import residuals


def beyond_beta(
    forecast: Float32Array, betas: FloatArray, traded: BoolArray, starts: IntArray
) -> Float32Array:
    """The residuals of each month's regression of the forecast on beta, among the traded firms.

    A firm without a beta has the median of the others. Firms that are not traded get zero.
    """
    left = np.zeros(len(forecast), np.float32)
    for first, stop in itertools.pairwise(starts):
        if not len(rows := first + np.flatnonzero(traded[first:stop])):
            continue
        beta = betas[rows].astype(float)
        known = beta[~np.isnan(beta)]
        beta[np.isnan(beta)] = np.median(known) if len(known) else 0
        left[rows] = residuals(forecast[None, rows], beta[:, None])[0]
    return left
