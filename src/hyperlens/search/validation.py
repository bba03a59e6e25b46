"""Time-series validation of a grid."""

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray


def best_configs(losses: FloatArray, eligible: BoolArray) -> IntArray:
    """The winner of each refit, from arrays shaped (configurations, refits); -1 if there is none.

    A tie goes to the first in grid order.
    """
    losses = np.where(eligible & np.isfinite(losses), losses, np.inf)
    return np.where(np.isfinite(losses.min(axis=0)), losses.argmin(axis=0), -1)
