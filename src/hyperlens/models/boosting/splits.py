"""The split that XGBoost would choose for a node.

A node's histogram is in fixed point, and its gradients are within a known distance of XGBoost's
float32 ones. The root of a split's gain is the length of a projection of the gradients, so it is
within that same distance of XGBoost's. If one split leads by more, it is XGBoost's choice. If not,
those in contention are evaluated again from the rows, in XGBoost's own arithmetic.

A split is the number of its cell in the histogram: column * BINS + code.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.models.trees.bins import BINS

LEAF = -1
_MIN_GAIN = float(np.float32(1e-6))  # XGBoost makes no split for less.
_FLOAT32_SLACK = 1e-6  # Relative: more than all the roundings in a float32 gain.


class Settings(NamedTuple):
    """What decides a tree, and the fixed point of its histograms."""

    depth: int
    l1: float  # As XGBoost holds them: rounded to float32.
    l2: float
    bits: int  # The low bits of a cell, which count its rows.
    scale: float  # The high bits hold the sum of their gradients, times this.


@kernel
def shrunk(gradient: float, l1: float) -> float:
    """The size of a sum of gradients after the l1 penalty."""
    return max(abs(gradient) - l1, 0.0)


@kernel
def leaf_value(gradient: float, count: int, settings: Settings, rate: np.float32) -> np.float32:
    """What a leaf adds to the forecast, from the sum of its rows' gradients."""
    weight = np.copysign(shrunk(gradient, settings.l1), -gradient) / (count + settings.l2)
    return np.float32(weight) * rate


@kernel
def codes_right(split: int, numeric_width: int) -> tuple[int, int]:
    """The lowest and the highest code that a split sends to the right."""
    column, code = divmod(split, BINS)
    return (code + 1, BINS - 1) if column < numeric_width else (code, code)


@kernel
def approximate_gains(
    histogram: IntArray, total: int, settings: Settings, gains: FloatArray, best: FloatArray
) -> None:
    """Fill `gains` with both sides' gain for every cell, and `best` with each column's greatest."""
    bits, l1, l2 = settings.bits, settings.l1 * settings.scale, settings.l2
    mask, unit = (1 << bits) - 1, settings.scale**-2
    total_sum, total_count = float(total >> bits), float(total & mask)
    for column in range(len(gains)):
        cells, row = histogram[column], gains[column]
        for code in range(BINS):
            side_sum, count = float(cells[code] >> bits), float(cells[code] & mask)
            one, other = shrunk(side_sum, l1), shrunk(total_sum - side_sum, l1)
            one_size, other_size = count + l2, total_count - count + l2
            gain = (one * one * other_size + other * other * one_size) / (one_size * other_size)
            row[code] = gain * unit if count * (total_count - count) > 0 else 0.0
        # Positive floats order as their bits do, and only a maximum of integers is vectorised.
        as_integers, greatest = row.view(np.int64), 0
        for code in range(BINS):
            greatest = max(greatest, as_integers[code])
        best.view(np.int64)[column] = greatest


@kernel
def choose_split(
    histogram: IntArray,
    total: int,
    settings: Settings,
    distance: float,
    columns: Array,
    numeric_width: int,
    rows: Array,
    gradients: Float32Array,
    gains: FloatArray,
) -> int:
    """The node's split, or LEAF. Its gradients are within `distance` of the histogram's."""
    best = np.empty(len(gains))
    approximate_gains(histogram, total, settings, gains, best)
    node_sum = (total >> settings.bits) / settings.scale
    unsplit = shrunk(node_sum, settings.l1) / np.sqrt(len(rows) + settings.l2)
    lead, slack = np.sqrt(best.max()), _FLOAT32_SLACK * best.max()
    if (lead + distance) ** 2 - max(unsplit - distance, 0) ** 2 + slack <= _MIN_GAIN:
        return LEAF
    contending = max(max(lead - 2 * distance, 0) ** 2 - slack, 1e-300)
    split, rivals = LEAF, 0
    for column in range(len(best)):
        if best[column] >= contending:
            cells = histogram[column]
            for code in range(BINS):
                # After an empty bin comes the same split again.
                repeats = column < numeric_width and code > 0 and cells[code] == cells[code - 1]
                if gains[column, code] >= contending and not repeats:
                    split, rivals = column * BINS + code, rivals + 1
    least_gain = max(lead - distance, 0) ** 2 - (unsplit + distance) ** 2 - slack
    if rivals == 1 and least_gain > _MIN_GAIN:
        return split
    return _exact_split(
        histogram, settings, columns, numeric_width, rows, gradients, gains, best, contending
    )


@kernel
def _exact_gain(gradient: float, count: int, settings: Settings) -> np.float32:
    return np.float32(shrunk(gradient, settings.l1) ** 2) / np.float32(count + settings.l2)


@kernel
def _exact_split(
    histogram: IntArray,
    settings: Settings,
    columns: Array,
    numeric_width: int,
    rows: Array,
    gradients: Float32Array,
    gains: FloatArray,
    best: FloatArray,
    contending: float,
) -> int:
    """The best of the splits in contention. Of equals, the first feature's first bin wins."""
    total, sums, mask = 0.0, np.empty(BINS), (1 << settings.bits) - 1
    for row in rows:
        total += gradients[row]
    unsplit = _exact_gain(total, len(rows), settings)
    split, best_gain = LEAF, np.float32(_MIN_GAIN)
    for column in range(len(best)):
        if best[column] < contending:
            continue
        codes, side = columns[column], 0.0
        for code in range(BINS):
            sums[code] = 0
        for row in rows:
            sums[codes[row]] += gradients[row]
        for code in range(BINS):
            side = sums[code] + (side if column < numeric_width else 0.0)
            if gains[column, code] >= contending:
                count = histogram[column, code] & mask
                other = _exact_gain(total - side, len(rows) - count, settings)
                gain = _exact_gain(side, count, settings) + other - unsplit
                if gain > best_gain:
                    split, best_gain = column * BINS + code, gain
    return split
