"""Boosting with a new draw of rows or features for each tree, which equals XGBoost's bit for bit.

No histogram outlives its tree. The gain is in reading only what was drawn, where XGBoost reads all.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, Float32Array, IntArray, kernel
from hyperlens.models.boosting.draws import Draws
from hyperlens.models.boosting.forecasts import pack_tree
from hyperlens.models.boosting.histogram import KernelBooster, Window, validate
from hyperlens.models.boosting.nodes import accumulate_bins
from hyperlens.models.boosting.splits import LEAF, Settings, choose_split, codes_right, leaf_value
from hyperlens.models.trees.bins import BINS
from hyperlens.models.trees.histograms import fill_columns
from hyperlens.models.trees.walk import BLOCK_ROWS
from hyperlens.spec.hyperparameters import Config


class _Columns(NamedTuple):
    """The binned columns of the features that were drawn."""

    codes: Array  # (columns, rows)
    numbers: IntArray  # Their places among all columns.
    numeric_width: int
    is_drawn: BoolArray  # For each code of the dummies' column, if that is the last one.


class SampledBooster(KernelBooster):
    """Boosting that draws the rows or features of each tree."""

    def __init__(self, config: Config, window: Window) -> None:
        super().__init__(config, window)
        held, rows, width = self._held, len(window.returns), window.binned.width
        self._draws = Draws(window.sample.seed, rows, width, held["subsample"], held["colsample"])

    def add_tree(self) -> float:
        """Boost for one round, and return the validation MSE."""
        window, depth = self._window, self._settings.depth
        threshold = np.float32(self._threshold)
        gradients = np.clip(self._fitted - window.returns, -threshold, threshold)
        bound = np.abs(gradients).sum(dtype=np.float64) + 1e-9
        settings = self._settings._replace(
            scale=float(2 ** (61 - window.bits - np.ceil(np.log2(bound))))
        )
        splits, children, values = _grow(
            self._columns(), self._draws.rows(), gradients, settings, self._rate
        )
        train, validation = (
            _leaves(codes, len(window.edges), splits, children, depth)
            for codes in (window.binned.columns, window.validation_columns)
        )
        self._fitted += values.take(train)
        features, thresholds, _, _ = pack_tree(splits, np.arange(len(splits)), values, window.edges)
        self.trees.append((features, thresholds, children, values))
        return validate(validation, values, window.sample.validation.returns, self._validation)

    def _columns(self) -> _Columns:
        features, first_dummy = self._draws.features(), len(self._window.edges)
        is_drawn = np.zeros(BINS, bool)
        is_drawn[features[features >= first_dummy] - first_dummy + 1] = True
        numbers = np.unique(np.minimum(features, first_dummy))
        codes = self._window.binned.columns[numbers]
        return _Columns(codes, numbers, int((features < first_dummy).sum()), is_drawn)


@kernel
def _fill(histogram: IntArray, columns: _Columns, rows: Array, stats: IntArray) -> int:
    """Fill a histogram so that each cell holds one side of a split, and return the rows' total."""
    own, total = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        own[i] = stats[rows[i]]
        total += own[i]
    fill_columns(histogram, columns.codes, np.arange(len(histogram)), rows, own)
    accumulate_bins(histogram, columns.numeric_width)
    for column in range(columns.numeric_width, len(histogram)):
        for code in range(BINS):
            histogram[column, code] *= columns.is_drawn[code]
    return total


@kernel
def _divide(rows: Array, codes: Array, low: int, high: int, spare: Array) -> int:
    """Put last the rows whose code is in low..high, and count the others. Both keep their order."""
    left, right = 0, 0
    for row in rows:
        goes_right = int(np.uint64(codes[row] - low) <= np.uint64(high - low))
        rows[left] = spare[right] = row
        left += 1 - goes_right
        right += goes_right
    for i in range(right):
        rows[left + i] = spare[i]
    return left


@kernel
def _grow(
    columns: _Columns, rows: Array, gradients: Float32Array, settings: Settings, rate: np.float32
) -> tuple[IntArray, Array, Float32Array]:
    """Each node's split, left child and value. Depth first, it needs one histogram a level."""
    stats, spare = np.empty(len(gradients), np.int64), np.empty_like(rows)
    for row in rows:
        stats[row] = (np.int64(np.rint(gradients[row] * settings.scale)) << settings.bits) + 1
    most = min(2 << settings.depth, 2 * len(rows) + 1)
    splits, children = np.empty(most, np.int64), np.empty(most, np.uint32)
    values, gains = np.zeros(most, np.float32), np.empty((len(columns.codes), BINS))
    histograms = np.empty((settings.depth + 1, len(columns.codes), BINS), np.int64)
    # A node, its level, its span of rows, and their total. Its histogram has the same place.
    waiting, count = [(0, 0, 0, len(rows), _fill(histograms[0], columns, rows, stats))], 1
    while waiting:
        node, level, first, stop, total = waiting.pop()
        own, split, place = rows[first:stop], LEAF, len(waiting)
        if level < settings.depth and len(own) > 1:
            split = choose_split(
                histograms[place], total, settings, np.sqrt(len(own)) / settings.scale,
                columns.codes, columns.numeric_width, own, gradients, gains,
            )  # fmt: skip
        if split == LEAF:
            summed = 0.0
            for row in own:
                summed += gradients[row]
            splits[node], children[node] = LEAF, node
            values[node] = leaf_value(summed, len(own), settings, rate) if len(own) else 0
            continue
        column, code = divmod(split, BINS)
        low, high = codes_right(split, columns.numeric_width)
        middle = first + _divide(own, columns.codes[column], low, high, spare)
        small, large = (count, first, middle), (count + 1, middle, stop)
        if middle - first > stop - middle:
            small, large = large, small
        splits[node], children[node], count = (
            columns.numbers[column] * BINS + code,
            count,
            count + 2,
        )
        of_small = 0
        if level + 1 < settings.depth:
            of_small = _fill(histograms[place + 1], columns, rows[small[1] : small[2]], stats)
            larger, smaller = histograms[place].reshape(-1), histograms[place + 1].reshape(-1)
            for cell in range(len(larger)):
                larger[cell] -= smaller[cell]
        waiting.append((large[0], level + 1, large[1], large[2], total - of_small))
        waiting.append((small[0], level + 1, small[1], small[2], of_small))
    return splits[:count].copy(), children[:count].copy(), values[:count].copy()


@kernel
def _leaves(
    codes: Array, numeric_width: int, splits: IntArray, children: Array, depth: int
) -> Array:
    """The leaf of each row of these binned columns, whether it was drawn or not."""
    rows, cells = codes.shape[1], codes.reshape(-1)
    starts = np.zeros(len(splits), np.uint64)
    lows, widths = np.full(len(splits), BINS, np.uint32), np.zeros(len(splits), np.uint32)
    for node in np.flatnonzero(splits != LEAF):
        low, high = codes_right(splits[node], numeric_width)
        starts[node], lows[node], widths[node] = splits[node] // BINS * rows, low, high - low
    leaves = np.zeros(rows, np.uint32)
    for first in range(0, rows, BLOCK_ROWS):
        nodes = leaves[first : first + BLOCK_ROWS]
        for _ in range(depth):
            for i in range(len(nodes)):
                node = nodes[i]
                code = cells[starts[node] + np.uint64(first + i)]
                nodes[i] = children[node] + (np.uint32(code - lows[node]) <= widths[node])
    return leaves
