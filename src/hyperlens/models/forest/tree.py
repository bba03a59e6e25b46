"""One regression tree (CART) on binned features.

A node draws its features from the tree's seed and its own path from the root. The first levels
of a tree therefore do not depend on how deep it goes on to grow.
"""

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray, kernel
from hyperlens.models.trees.bins import BINS, WORD, BinnedFeatures
from hyperlens.models.trees.histograms import best_cut, fill_all, fill_columns, split_gain
from hyperlens.models.trees.walk import Tree


@kernel
def _random(stream: np.uint64, index: int) -> np.uint64:
    """The `index`th number of a SplitMix64 stream."""
    z = stream + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _random_below(limit: int, stream: np.uint64, index: int) -> np.uint64:
    return np.uint64(float(np.int64(_random(stream, index) >> np.uint64(12))) * (limit / 2.0**52))


@kernel
def bootstrap_weights(seed: int, rows: int) -> Array:
    """How often each row is drawn in `rows` draws with replacement."""
    weights = np.zeros(rows, np.uint8)
    stream = _random(np.uint64(seed), 0)
    for draw in range(rows):
        weights[_random_below(rows, stream, draw)] += 1
    return weights


@kernel
def _pack_rows(returns: FloatArray, weights: Array) -> tuple[Array, IntArray, int, float]:
    """The rows drawn, their stats, the bits that hold the weight, and the fixed-point scale."""
    rows = np.empty(len(returns) + 1, np.uint32)
    size, count = 0, 0
    for row in range(len(returns)):
        rows[size] = row
        size += weights[row] > 0
        count += weights[row]
    absolute_sum = 1e-30
    for row in rows[:size]:
        absolute_sum += weights[row] * abs(returns[row])
    bits = int(np.log2(count)) + 1
    scale = 2.0 ** np.floor(62 - bits - np.log2(absolute_sum))
    stats = np.empty(size, np.int64)
    for i in range(size):
        row = rows[i]
        stats[i] = weights[row] * ((np.int64(np.rint(returns[row] * scale)) << bits) + 1)
    return rows[:size], stats, bits, scale


@kernel
def _choose_split(
    binned: BinnedFeatures,
    histograms: IntArray,
    filled: bool,
    rows: Array,
    stats: IntArray,
    total: int,
    bits: int,
    features: int,
    min_leaf: int,
    stream: np.uint64,
) -> tuple[int, int, int]:
    """The best feature (-1 if none), its last bin on the left, and the left side's stat.

    As in scikit-learn, drawing goes on until one feature can split the node.
    """
    numeric_width, width = len(binned.lowest), binned.width
    order, columns = np.arange(width), np.empty(width, np.int64)
    best_gain, best_feature, best_code, best_left = -1.0, -1, 0, 0
    first, stop, industries_filled = 0, features, False
    while first < width and best_gain < 0:
        column_count = 0
        for draw in range(first, stop):
            other = draw + np.int64(_random_below(width - draw, stream, draw))
            order[draw], order[other] = order[other], order[draw]
            if order[draw] < numeric_width or not industries_filled:
                columns[column_count] = min(order[draw], numeric_width)
                column_count += 1
                industries_filled |= order[draw] >= numeric_width
        if not filled:
            fill_columns(histograms, binned.columns, columns[:column_count], rows, stats)
        for feature in order[first:stop]:
            if feature < numeric_width:
                gain, code, left = best_cut(histograms[feature], total, bits, min_leaf)
            else:
                code = feature - numeric_width + 1
                left = total - histograms[numeric_width, code]
                gain = split_gain(left, total, bits, min_leaf)
            if gain > best_gain:
                best_gain, best_feature, best_code, best_left = gain, feature, code, left
        first, stop = stop, stop + 1
    return best_feature, best_code, best_left


@kernel
def _threshold(binned: BinnedFeatures, histograms: IntArray, feature: int, code: int) -> np.float32:
    """A split's threshold: midway between the node's nearest values on either side."""
    if feature >= len(binned.lowest):
        return np.float32(0.5)
    above = code + 1
    while histograms[feature, above] == 0:
        above += 1
    below = binned.highest[feature, code]
    middle = (np.float64(below) + np.float64(binned.lowest[feature, above])) / 2
    rounded = np.float32(middle)
    return rounded if rounded <= middle else np.nextafter(rounded, below)


@kernel
def _partition(
    codes: Array, low: int, high: int, rows: Array, stats: IntArray, buffers: tuple[Array, IntArray]
) -> int:
    """Move rows whose code is in low..high to the back, keeping order; return where they start."""
    right_rows, right_stats = buffers
    left, right = np.uint64(0), np.uint64(0)
    for i in range(len(rows)):
        row, stat = rows[i], stats[i]
        goes_right = np.uint64(np.uint64(codes[row] - low) <= np.uint64(high - low))
        rows[left], stats[left], right_rows[right], right_stats[right] = row, stat, row, stat
        left += np.uint64(1) - goes_right
        right += goes_right
    for j in range(right):
        position = left + np.uint64(j)
        rows[position], stats[position] = right_rows[j], right_stats[j]
    return int(left)


@kernel
def grow_tree(
    binned: BinnedFeatures,
    returns: FloatArray,
    weights: Array,
    seed: int,
    depth: int,
    features: int,
    min_leaf: int,
) -> Tree:
    """Grow a tree on bootstrap-weighted rows, drawing `features` candidates at each node."""
    rows, stats, bits, scale = _pack_rows(returns, weights)
    buffers, mask, numeric_width = (
        (np.empty_like(rows), np.empty_like(stats)),
        (1 << bits) - 1,
        len(binned.lowest),
    )
    capacity = min(2 ** (depth + 1), 2 * len(rows))
    split_features, children = np.zeros(capacity, np.uint32), np.arange(capacity).astype(np.uint32)
    thresholds, means = np.full(capacity, np.inf, np.float32), np.empty(capacity)
    columns = binned.words.shape[1] * WORD
    histograms = np.empty((depth + 1, columns, BINS), np.int64)
    # With many features drawn it pays to fill every histogram for the smaller child only, and to
    # subtract for the larger. Returns are so noisy that the smaller child is usually far smaller.
    draws = features * len(binned.columns) / binned.width  # Columns drawn at a node.
    subtract = draws * depth > 0.7 * columns * (1 + 0.2 * (depth - 1))
    if subtract:
        fill_all(histograms[0], binned, rows, stats)
    total = int(stats.sum())
    means[0] = (total >> bits) / (total & mask) / scale
    stream, nodes = _random(np.uint64(seed), 1), 1
    pending = [(0, 1, 0, 0, len(rows), total, 0, subtract)]
    while pending:
        node, path, level, first, stop, total, slot, filled = pending.pop()
        node_rows, node_stats = rows[first:stop], stats[first:stop]
        if len(node_rows) < 2 or (total & mask) < 2 * min_leaf:
            continue
        feature, code, left = _choose_split(
            binned, histograms[slot], filled, node_rows, node_stats, total, bits, features,
            min_leaf, _random(stream, path),
        )  # fmt: skip
        if feature < 0:
            continue
        split_features[node], children[node] = feature, nodes
        thresholds[node] = _threshold(binned, histograms[slot], feature, code)
        for stat in (left, total - left):
            means[nodes] = (stat >> bits) / (stat & mask) / scale
            nodes += 1
        if level + 1 == depth:
            continue
        low, high = (code + 1, BINS - 1) if feature < numeric_width else (code, code)
        codes = binned.columns[min(feature, numeric_width)]
        middle = first + _partition(codes, low, high, node_rows, node_stats, buffers)
        small = (nodes - 2, 2 * path, level + 1, first, middle, left)
        large = (nodes - 1, 2 * path + 1, level + 1, middle, stop, total - left)
        if middle - first > stop - middle:
            small, large = large, small
        filled = filled and (small[4] - small[3] + BINS) * columns < 2 * draws * (stop - first)
        if filled:
            small_span = slice(small[3], small[4])
            fill_all(histograms[slot + 1], binned, rows[small_span], stats[small_span])
            parent, sibling = histograms[slot].reshape(-1), histograms[slot + 1].reshape(-1)
            for cell in range(len(parent)):
                parent[cell] -= sibling[cell]
        pending.append(large + (slot, filled))  # noqa: RUF005 (numba cannot unpack into a tuple)
        pending.append(small + (slot + 1, filled))  # noqa: RUF005
    return split_features[:nodes], thresholds[:nodes], children[:nodes], means[:nodes]
