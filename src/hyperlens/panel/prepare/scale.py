"""One month's characteristics, shaped (characteristics, firms), made ready for the models."""

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray, kernel


def rank_scale(values: FloatArray) -> FloatArray:
    """`2 * rank / (n + 1) - 1` over each row's observed values; missing values stay missing."""
    # Infinity sorts last as NaN would, but keeps numpy on its vectorised sort.
    keys = np.where(np.isnan(values), np.inf, values)
    return _scale_sorted(keys, np.argsort(keys, axis=1))


@kernel
def _scale_sorted(keys: FloatArray, order: IntArray) -> FloatArray:
    scaled = np.full(keys.shape, np.nan)
    for row in range(len(keys)):
        values, places = keys[row], order[row]
        observed = len(places)
        while observed and values[places[observed - 1]] == np.inf:
            observed -= 1
        first = 0
        while first < observed:
            stop = first + 1
            while stop < observed and values[places[stop]] == values[places[first]]:
                stop += 1
            for tied in range(first, stop):
                scaled[row, places[tied]] = (first + stop + 1) / (observed + 1) - 1
            first = stop
    return scaled
