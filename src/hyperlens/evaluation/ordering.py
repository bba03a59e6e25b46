"""The order of each row of forecasts. Sorting whole numbers is several times as fast as argsort."""

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, Float32Array, IntArray, kernel

_MOST_PLACE_BITS = 15
_MOVES_PER_VALUE = 4


def row_orders(values: Float32Array) -> IntArray:
    """As `np.argsort(values, axis=1)`, for finite values. Ties may come in another order."""
    bits = values.shape[1].bit_length()
    if bits > _MOST_PLACE_BITS:
        return np.argsort(values, axis=1)
    keys, orders = _rough_keys(values, bits), np.empty(values.shape, np.int64)
    keys.sort(axis=1)
    crowded = _settle(values, keys, bits, orders)
    orders[crowded] = np.argsort(values[crowded], axis=1)
    return orders


@kernel
def _rough_keys(values: Float32Array, bits: int) -> Array:
    """Each value as a whole number within its row's range, with its place in the low bits."""
    keys = np.empty(values.shape, np.int32)
    for row in range(len(values)):
        low = high = values[row, 0]
        for value in values[row]:
            low, high = min(low, value), max(high, value)
        scale = ((1 << (31 - bits)) - 1) / max(np.float64(high) - low, 1e-60)
        for place in range(values.shape[1]):
            keys[row, place] = (int((np.float64(values[row, place]) - low) * scale) << bits) | place
    return keys


@kernel
def _settle(values: Float32Array, keys: Array, bits: int, orders: IntArray) -> BoolArray:
    """Fill `orders`, putting right by insertion the values that were rounded to the same number.

    Returns the rows that it gave up on, because an outlier has crowded the rest together.
    """
    crowded = np.zeros(len(values), np.bool_)
    for row in range(len(values)):
        order, moves = orders[row], 0
        for rank in range(len(order)):
            order[rank] = keys[row, rank] & ((1 << bits) - 1)
        for rank in range(1, len(order)):
            if keys[row, rank] >> bits != keys[row, rank - 1] >> bits:
                continue
            place, to = order[rank], rank
            while to and values[row, order[to - 1]] > values[row, place]:
                order[to], to, moves = order[to - 1], to - 1, moves + 1
            order[to] = place
            if moves > _MOVES_PER_VALUE * len(order):
                crowded[row] = True
                break
    return crowded
