"""Rank scaling of one month's characteristics, shaped (characteristics, firms)."""

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray, kernel


def rank_scale(values: FloatArray) -> FloatArray:
    """Map each row's values to ranks between -1 and 1; missing values stay missing.

    The formula is `2 * rank / (n + 1) - 1` over the row's observed values.
    """
    # Infinity sorts last as NaN would, but keeps numpy on its vectorised sort.
    keys = np.where(np.isnan(values), np.inf, values)
    return _scale_sorted(keys, np.argsort(keys, axis=1))


@kernel
def _scale_sorted(keys: FloatArray, order: IntArray) -> FloatArray:
    scaled = np.full(keys.shape, np.nan)
    for row in range(len(keys)):
        values, row_order = keys[row], order[row]
        count = len(row_order)
        while count and values[row_order[count - 1]] == np.inf:
            count -= 1
        first = 0
        while first < count:
            stop = first + 1
            while stop < count and values[row_order[stop]] == values[row_order[first]]:
                stop += 1
            for position in range(first, stop):
                scaled[row, row_order[position]] = (first + stop + 1) / (count + 1) - 1
            first = stop
    return scaled
