"""What all scores share on their way to a forecast m + b z: the z-score, and the least slope."""

import numpy as np

from hyperlens.common.arrays import Array, FloatArray

LEAST_SLOPE = 1e-4  # One basis point a month, so that the order of the scores is never lost.


def z_scores(scores: Array) -> FloatArray:
    """Standardise one month's scores along the last axis. Those that are all the same give 0."""
    values = scores.astype(float)
    varies = np.ptp(values, axis=-1, keepdims=True) > 0
    deviations = np.where(varies, values.std(axis=-1, keepdims=True), np.inf)
    return np.asarray((values - values.mean(axis=-1, keepdims=True)) / deviations)
