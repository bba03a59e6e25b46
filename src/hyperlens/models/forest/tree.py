"""One regression tree (CART) on binned features.

A node draws its features from the tree's seed and its own path from the root. The first levels
of a tree therefore do not depend on how deep it goes on to grow.
"""

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.models.trees.bins import BINS, WORD, Binned
from hyperlens.models.trees.histograms import best_cut, fill_all, fill_columns, split_gain

# Per node: feature, threshold, left child (the right one follows it), mean return.
# A leaf is its own left child, with an infinite threshold.
Tree = tuple[Array, Float32Array, Array, FloatArray]


@kernel
def _random(stream: np.uint64, index: int) -> np.uint64:
    """The `index`th number of a SplitMix64 stream."""
    z = stream + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _below(limit: int, stream: np.uint64, index: int) -> np.uint64:
    return np.uint64(float(np.int64(_random(stream, index) >> np.uint64(12))) * (limit / 2.0**52))


@kernel
def bootstrap_weights(seed: int, rows: int) -> Array:
    """How often each row is drawn in `rows` draws with replacement."""
    weights = np.zeros(rows, np.uint8)
    stream = _random(np.uint64(seed), 0)
    for draw in range(rows):
        weights[_below(rows, stream, draw)] += 1
    return weights


@kernel
def _load_rows(returns: FloatArray, weights: Array) -> tuple[Array, IntArray, int, float]:
    """The rows drawn and their loads, the bits that hold the weight, and the fixed-point scale."""
    rows = np.empty(len(returns) + 1, np.uint32)
    drawn, count = 0, 0
    for row in range(len(returns)):
        rows[drawn] = row
        drawn += weights[row] > 0
        count += weights[row]
    mass = 1e-30
    for row in rows[:drawn]:
        mass += weights[row] * abs(returns[row])
    bits = int(np.log2(count)) + 1
    scale = 2.0 ** np.floor(62 - bits - np.log2(mass))
    loads = np.empty(drawn, np.int64)
    for i in range(drawn):
        row = rows[i]
        loads[i] = weights[row] * ((np.int64(np.rint(returns[row] * scale)) << bits) + 1)
    return rows[:drawn], loads, bits, scale


@kernel
def _choose_split(
    binned: Binned,
    histograms: IntArray,
    filled: bool,
    rows: Array,
    loads: IntArray,
    total: int,
    bits: int,
    features: int,
    min_leaf: int,
    stream: np.uint64,
) -> tuple[int, int, int]:
    """The best feature (-1 if none), its last bin on the left, and the load on the left.

    As in scikit-learn, drawing goes on until one feature can split the node.
    """
    plain, width = len(binned.lowest), binned.width
    order, chosen = np.arange(width), np.empty(width, np.int64)
    best, best_feature, best_code, best_left = -1.0, -1, 0, 0
    first, stop, industries_filled = 0, features, False
    while first < width and best < 0:
        wanted = 0
        for draw in range(first, stop):
            other = draw + np.int64(_below(width - draw, stream, draw))
            order[draw], order[other] = order[other], order[draw]
            if order[draw] < plain or not industries_filled:
                chosen[wanted] = min(order[draw], plain)
                wanted += 1
                industries_filled |= order[draw] >= plain
        if not filled:
            fill_columns(histograms, binned.columns, chosen[:wanted], rows, loads)
        for feature in order[first:stop]:
            if feature < plain:
                gain, code, left = best_cut(histograms[feature], total, bits, min_leaf)
            else:
                code = feature - plain + 1
                left = total - histograms[plain, code]
                gain = split_gain(left, total, bits, min_leaf)
            if gain > best:
                best, best_feature, best_code, best_left = gain, feature, code, left
        first, stop = stop, stop + 1
    return best_feature, best_code, best_left


@kernel
def _threshold(binned: Binned, histograms: IntArray, feature: int, code: int) -> np.float32:
    """Midway between the node's nearest values on either side."""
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
    codes: Array, low: int, high: int, rows: Array, loads: IntArray, spare: tuple[Array, IntArray]
) -> int:
    """Move rows whose code is in low..high to the back, keeping order; return where they start."""
    spare_rows, spare_loads = spare
    kept, moved = np.uint64(0), np.uint64(0)
    for i in range(len(rows)):
        row, load = rows[i], loads[i]
        moves = np.uint64(np.uint64(codes[row] - low) <= np.uint64(high - low))
        rows[kept], loads[kept], spare_rows[moved], spare_loads[moved] = row, load, row, load
        kept += np.uint64(1) - moves
        moved += moves
    for j in range(moved):
        at = kept + np.uint64(j)
        rows[at], loads[at] = spare_rows[j], spare_loads[j]
    return int(kept)


@kernel
def grow_tree(
    binned: Binned,
    returns: FloatArray,
    weights: Array,
    seed: int,
    depth: int,
    features: int,
    min_leaf: int,
) -> Tree:
    rows, loads, bits, scale = _load_rows(returns, weights)
    spare, mask, plain = (
        (np.empty_like(rows), np.empty_like(loads)),
        (1 << bits) - 1,
        len(binned.lowest),
    )
    capacity = min(2 ** (depth + 1), 2 * len(rows))
    split_on, children = np.zeros(capacity, np.uint32), np.arange(capacity).astype(np.uint32)
    thresholds, means = np.full(capacity, np.inf, np.float32), np.empty(capacity)
    columns = binned.words.shape[1] * WORD
    pool = np.empty((depth + 1, columns, BINS), np.int64)
    # With many features drawn it pays to fill every histogram for the smaller child only, and to
    # subtract for the larger. Returns are so noisy that the smaller child is usually far smaller.
    drawn = features * len(binned.columns) / binned.width
    subtracting = drawn * depth > 0.7 * columns * (1 + 0.2 * (depth - 1))
    if subtracting:
        fill_all(pool[0], binned.words, rows, loads)
    total = loads.sum()
    means[0] = (total >> bits) / (total & mask) / scale
    stream, nodes = _random(np.uint64(seed), 1), 1
    pending = [(0, 1, 0, 0, len(rows), total, 0, subtracting)]
    while pending:
        node, path, level, first, stop, total, slot, filled = pending.pop()
        own_rows, own_loads = rows[first:stop], loads[first:stop]
        if len(own_rows) < 2 or (total & mask) < 2 * min_leaf:
            continue
        feature, code, left = _choose_split(
            binned, pool[slot], filled, own_rows, own_loads, total, bits, features, min_leaf,
            _random(stream, path),
        )  # fmt: skip
        if feature < 0:
            continue
        split_on[node], children[node] = feature, nodes
        thresholds[node] = _threshold(binned, pool[slot], feature, code)
        for load in (left, total - left):
            means[nodes] = (load >> bits) / (load & mask) / scale
            nodes += 1
        if level + 1 == depth:
            continue
        low, high = (code + 1, BINS - 1) if feature < plain else (code, code)
        codes = binned.columns[min(feature, plain)]
        middle = first + _partition(codes, low, high, own_rows, own_loads, spare)
        small = (nodes - 2, 2 * path, level + 1, first, middle, left)
        large = (nodes - 1, 2 * path + 1, level + 1, middle, stop, total - left)
        if middle - first > stop - middle:
            small, large = large, small
        filled = filled and (small[4] - small[3] + BINS) * columns < 2 * drawn * (stop - first)
        if filled:
            few = slice(small[3], small[4])
            fill_all(pool[slot + 1], binned.words, rows[few], loads[few])
            parent, sibling = pool[slot].reshape(-1), pool[slot + 1].reshape(-1)
            for cell in range(len(parent)):
                parent[cell] -= sibling[cell]
        pending.append(large + (slot, filled))  # noqa: RUF005 (numba cannot unpack into a tuple)
        pending.append(small + (slot + 1, filled))  # noqa: RUF005
    return split_on[:nodes], thresholds[:nodes], children[:nodes], means[:nodes]
