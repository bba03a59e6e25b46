"""Boosting on kept histograms. It grows XGBoost's trees, and gives its forecasts bit for bit."""

from functools import partial

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.models.boosting.cuts import xgboost_edges, xgboost_values
from hyperlens.models.boosting.forecasts import Trees, pack_tree
from hyperlens.models.boosting.nodes import (
    COUNTED_DEPTH,
    UNKNOWN,
    Counts,
    Nodes,
    Placement,
    correct,
    fill_sides,
    grow,
    shift,
)
from hyperlens.models.boosting.splits import LEAF, Settings, leaf_value
from hyperlens.models.protocol import Sample
from hyperlens.models.trees.bins import BINS, WORD, BinnedFeatures, bin_features
from hyperlens.models.trees.shared_bins import SharedBins
from hyperlens.models.trees.walk import Tree
from hyperlens.spec.hyperparameters import Config

_BLOCK_ROWS = 256
_COUNT_SLOTS, _WIDEST_COUNTED = 251, 500  # A prime, and columns: at most 130 MB.
_BANKS = 4  # Sums that do not wait for each other.


def shared_bins(threads: int) -> SharedBins:
    """A place for the bins of one window, under XGBoost's cuts."""
    return SharedBins(partial(xgboost_edges, threads=threads))


def bin_sample(sample: Sample, shared: SharedBins) -> tuple[Float32Array, BinnedFeatures, Array]:
    """XGBoost's cuts, and the training and validation rows in their bins. Any labels share them."""
    edges, train = shared.of(sample)
    return edges, train, bin_features(sample.validation.features, edges).columns


class Window:
    """What all runs on one sample share: its bins, and the first tree."""

    def __init__(self, sample: Sample, bins: tuple[Float32Array, BinnedFeatures, Array]) -> None:
        self.sample = sample
        self.edges, self.binned, self.validation_columns = bins
        self.returns = sample.train.returns.astype(np.float32)
        self.base_score = np.float32(sample.train.returns.mean())
        residuals, self.bits = self.base_score - self.returns, len(self.returns).bit_length()
        # No round lengthens the gradients, so this bounds their sum over any rows for good.
        bound = np.sqrt(len(residuals) * np.square(residuals, dtype=np.float64).sum()) + 1e-9
        # A finer fixed point than float32's would only have its rounding to follow.
        self.scale = float(2 ** np.floor(min(62 - self.bits, 25 + self.bits) - np.log2(bound)))
        self.row_drift = 8 / self.scale
        self._first: dict[float, Nodes] = {}
        slots = _COUNT_SLOTS * (len(self.binned.columns) <= _WIDEST_COUNTED)
        cells = np.empty((slots, len(self.binned.columns) * BINS), np.uint32)
        self._counts = Counts(np.zeros(slots, np.int64), cells)

    def counts(self, *, wanted: bool) -> Counts:
        """The counts that all runs keep, or a place for none."""
        return self._counts if wanted else Counts(*(array[:0] for array in self._counts))

    def first_tree(self, settings: Settings, threshold: float) -> Nodes:
        """A copy of the first tree: the same for every rate, and the start of a deeper one."""
        start = self._first.get(threshold) or self._root(threshold)
        nodes = _resized(start, settings.depth)
        if len(nodes.splits) > len(start.splits):
            whole = self.counts(wanted=False)  # A deeper tree will split these leaves.
            grow(
                nodes, self.binned, self.validation_columns, whole, settings, np.inf, 1 / self.scale
            )
            self._first = {threshold: _resized(nodes, settings.depth)}
        return nodes

    def _root(self, threshold: float) -> Nodes:
        gradients = np.clip(self.base_score - self.returns, -threshold, threshold)
        stats = (np.rint(gradients * np.float64(self.scale)).astype(np.int64) << self.bits) + 1
        train, validation = (
            Placement(
                np.arange(rows, dtype=np.uint32)[None],
                np.array([[0, rows]] * 2),
                np.ones(rows, np.uint16),
            )
            for rows in (len(stats), len(self.sample.validation.returns))
        )
        histograms = np.empty((2, self.binned.words.shape[1] * WORD, BINS), np.int64)
        totals = np.full(2, fill_sides(histograms[1], self.binned, train.rows[0], stats))
        return Nodes(np.full(2, LEAF), totals, histograms, train, validation, gradients, stats)


def _resized(nodes: Nodes, depth: int) -> Nodes:
    """A copy of the nodes down to this depth, with room for all that it allows."""

    def head(array: Array, length: int) -> Array:
        copy = np.empty((length, *array.shape[1:]), array.dtype)
        copy[: len(array)] = array[:length]
        return copy

    count = 2 ** (depth + 1)
    train, validation = (
        Placement(head(old.rows, depth + 1), head(old.spans, count), old.leaves.copy())
        for old in (nodes.train, nodes.validation)
    )
    splits, totals, histograms = (head(array, count) for array in nodes[:3])
    splits[len(nodes.splits) :] = UNKNOWN
    copies = nodes.gradients.copy(), nodes.stats.copy()
    return Nodes(splits, totals, histograms, train, validation, *copies)


class KernelBooster:
    """One run of boosting in our own kernels. A subclass says how the next tree is grown."""

    implementation = "kernel"

    def __init__(self, config: Config, window: Window) -> None:
        sample, self._window = window.sample, window
        self._held = held = xgboost_values(config)
        self._rate = np.float32(held["learning_rate"])
        self._settings = Settings(
            config["depth"], held["l1"], held["l2"], window.bits, window.scale
        )
        self._threshold = sample.train.huber_threshold() if config["loss"] == "huber" else np.inf
        self._fitted = np.full(len(window.returns), window.base_score)
        self._validation = np.full(len(sample.validation.returns), window.base_score)
        self.trees: list[Tree] = []

    def finish(self) -> Trees:
        """The trees alone, without all that grew them."""
        return Trees(self.trees, self._window.base_score, self._settings.depth)


class HistogramBooster(KernelBooster):
    """Boosting on all rows and features, which keeps its histograms from round to round."""

    def __init__(self, config: Config, window: Window) -> None:
        super().__init__(config, window)
        self.nodes, self._drift = window.first_tree(self._settings, self._threshold), np.inf

    def add_tree(self) -> float:
        """Boost for one round, and return the validation MSE."""
        window, nodes, settings = self._window, self.nodes, self._settings
        binned, counts = window.binned, window.counts(wanted=settings.depth <= COUNTED_DEPTH)
        order = grow(
            nodes,
            binned,
            window.validation_columns,
            counts,
            settings,
            self._drift,
            window.row_drift,
        )
        values, steps = _leaf_values(nodes, order, settings, self._rate)
        self._drift, rows, changes = _move_rows(
            nodes, values, steps, self._fitted, window.returns, np.float32(self._threshold),
            settings, window.row_drift,
        )  # fmt: skip
        if len(rows):
            correct(nodes, binned, rows, changes)
        shift(nodes, order, steps, settings.bits, len(binned.columns))
        self.trees.append(pack_tree(nodes.splits, order, values, window.edges))
        returns = window.sample.validation.returns
        return validate(nodes.validation.leaves, values, returns, self._validation)


@kernel
def _leaf_values(
    nodes: Nodes, order: IntArray, settings: Settings, rate: np.float32
) -> tuple[Float32Array, IntArray]:
    """Each leaf's value, from the rows' own gradients, and the step that its stats take."""
    sums = np.zeros(len(nodes.splits) * _BANKS)
    leaves, gradients = nodes.train.leaves, nodes.gradients
    for row in range(len(leaves)):
        sums[np.uint64(leaves[row] * _BANKS + (row & (_BANKS - 1)))] += gradients[row]
    values, steps = np.zeros(len(nodes.splits), np.float32), np.zeros(len(nodes.splits), np.int64)
    for node in order:
        if nodes.splits[node] == LEAF:
            total, count = 0.0, nodes.train.spans[node, 1] - nodes.train.spans[node, 0]
            for bank in range(_BANKS):
                total += sums[node * _BANKS + bank]
            values[node] = leaf_value(total, count, settings, rate)
            # The step also takes up what the leaf's stats have drifted by on average.
            lag = (total * settings.scale - (nodes.totals[node] >> settings.bits)) / count
            steps[node] = np.int64(np.rint(values[node] * settings.scale + lag)) << settings.bits
    return values, steps


@kernel
def _move_rows(
    nodes: Nodes,
    values: Float32Array,
    steps: IntArray,
    fitted: Float32Array,
    returns: Float32Array,
    threshold: np.float32,
    settings: Settings,
    row_drift: float,
) -> tuple[float, Array, IntArray]:
    """Move each row by its leaf, and set right the stats that have drifted from their gradients.

    Those are few: rounding takes long to add up, and Huber's loss clips one row in a thousand.
    Returns the length of the drift that is left, and those rows with the change in their stats.
    """
    leaves, gradients, stats = nodes.train.leaves, nodes.gradients, nodes.stats
    rows, changes = np.empty(len(leaves), np.uint32), np.empty(len(leaves), np.int64)
    count, squares, limit = 0, 0.0, np.float32(row_drift * settings.scale)
    scale, bits, drifts = settings.scale, settings.bits, np.empty(_BLOCK_ROWS, np.float32)
    for first in range(0, len(leaves), _BLOCK_ROWS):
        span = slice(first, first + _BLOCK_ROWS)
        block, own_stats, own_fitted = leaves[span], stats[span], fitted[span]
        for i in range(len(block)):
            own_fitted[i] += values[block[i]]
            own_stats[i] += steps[block[i]]
        own_gradients, own_returns, beyond, in_block = gradients[span], returns[span], 0, 0
        for i in range(len(block)):  # Apart from the look-ups, so that it is vectorised.
            own_gradients[i] = min(max(own_fitted[i] - own_returns[i], -threshold), threshold)
            drifts[i] = own_gradients[i] * scale - (own_stats[i] >> bits)
            beyond += abs(drifts[i]) > limit
            in_block += int(drifts[i] * drifts[i] * 16) + 1 if abs(drifts[i]) <= limit else 16
        squares += in_block / 16
        for i in range(len(block) if beyond else 0):
            if abs(drifts[i]) > limit:
                change = np.int64(np.rint(own_gradients[i] * scale)) - (own_stats[i] >> bits)
                rows[count], changes[count] = first + i, change << bits
                own_stats[i] += change << bits
                count += 1
    return np.sqrt(squares) / scale, rows[:count], changes[:count]


@kernel
def validate(
    leaves: Array, values: Float32Array, returns: FloatArray, forecasts: Float32Array
) -> float:
    """Add each validation row's leaf to its forecast, and return their mean squared error."""
    squared_error = 0.0
    for row in range(len(returns)):
        forecasts[row] += values[leaves[row]]
        squared_error += (returns[row] - forecasts[row]) ** 2
    return squared_error / len(returns)
