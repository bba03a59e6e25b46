"""The newest tree's nodes, with their rows and histograms, which are kept from round to round.

Under squared loss a round moves all gradients of a leaf by the same step, so its histogram moves by
that step times its counts. Only below a split that has changed are rows read again.

Node 1 is the root, and node n has the children 2n and 2n + 1. A numeric column's cell sums all
bins up to its own, so every cell holds one side of a split.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, IntArray, kernel
from hyperlens.models.boosting.splits import LEAF, Settings, choose_split, codes_right
from hyperlens.models.trees.bins import BINS, BinnedFeatures
from hyperlens.models.trees.histograms import fill_all

UNKNOWN = -2  # The split of a node whose rows are new.
COUNTED_DEPTH = 3  # Deeper leaves seldom come again, and their paths would not fit in 64 bits.


class Placement(NamedTuple):
    """Which rows are in which node."""

    rows: Array  # (levels, rows): each level's rows, node by node.
    spans: IntArray  # (nodes, 2): where a node's rows start and stop in its level.
    leaves: Array  # Each row's leaf.


class Nodes(NamedTuple):
    """A tree, and the gradients on which the next one is grown."""

    splits: IntArray
    totals: IntArray  # Each node's sum of `stats`.
    histograms: IntArray  # (nodes, columns, BINS)
    train: Placement
    validation: Placement
    gradients: Float32Array  # XGBoost's.
    stats: IntArray  # What the histograms hold of each row: its gradient in fixed point, and 1.


class Counts(NamedTuple):
    """The counts in the histograms of shallow nodes that trees have had, which never change.

    A leaf at full depth is not split, so it needs only those. Its sibling takes all the gradients.
    """

    paths: IntArray  # The splits that lead to each node, and its side of them; 0 for a free slot.
    cells: Array  # (slots, cells of a histogram)


@kernel
def accumulate_bins(histogram: IntArray, numeric_width: int) -> None:
    """Add to each cell of a numeric column the cells before it."""
    for column in range(numeric_width):
        cells, side = histogram[column], 0
        for code in range(BINS):
            side += cells[code]
            cells[code] = side


@kernel
def fill_sides(histogram: IntArray, binned: BinnedFeatures, rows: Array, stats: IntArray) -> int:
    """Fill a histogram from these rows and their stats, and return their total."""
    fill_all(histogram, binned, rows, stats)
    numeric_width, total = len(binned.lowest), 0
    for code in range(BINS):
        total += histogram[0, code]
    accumulate_bins(histogram, numeric_width)
    if numeric_width < len(binned.columns):
        histogram[numeric_width, 0] = 0  # No dummy marks the rows without an industry.
    return total


@kernel
def _rows_of(placement: Placement, node: int, level: int) -> Array:
    return placement.rows[level, placement.spans[node, 0] : placement.spans[node, 1]]


@kernel
def _divide(placement: Placement, codes: Array, low: int, high: int, node: int, level: int) -> None:
    """Send the node's rows to its children: to the right if their code is in low..high."""
    rows, (first, stop) = _rows_of(placement, node, level), placement.spans[node]
    below, left, right = placement.rows[level + 1], np.uint64(first), np.uint64(stop)
    one = np.uint64(1)
    for row in rows:
        goes_right = np.uint64(np.uint64(codes[row] - low) <= np.uint64(high - low))
        below[left] = below[right - one] = row
        left += one - goes_right
        right -= goes_right
    placement.spans[2 * node, 0], placement.spans[2 * node, 1] = first, left
    placement.spans[2 * node + 1, 0], placement.spans[2 * node + 1, 1] = left, stop


@kernel
def _mark_leaf(placement: Placement, node: int, level: int) -> None:
    for row in _rows_of(placement, node, level):
        placement.leaves[row] = node


@kernel
def _path(splits: IntArray, node: int) -> int:
    path = 1
    while node > 1:
        path, node = (path << 20) + 2 * splits[node // 2] + node % 2, node // 2
    return path


@kernel
def _fill_children(
    nodes: Nodes, binned: BinnedFeatures, counts: Counts, node: int, level: int, settings: Settings
) -> None:
    """Fill the smaller child's histogram from its rows, and subtract for the larger."""
    spans, size = nodes.train.spans, len(binned.columns) * BINS
    small = 2 * node + (2 * spans[2 * node, 1] > spans[node, 0] + spans[node, 1])
    cells = nodes.histograms.reshape(len(nodes.splits), -1)
    parent, smaller, larger = cells[node], cells[small], cells[small ^ 1]
    rows = _rows_of(nodes.train, small, level + 1)
    stats, total = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        stats[i] = nodes.stats[rows[i]]
        total += stats[i]
    nodes.totals[small], nodes.totals[small ^ 1] = total, nodes.totals[node] - total
    path = _path(nodes.splits, small) if level + 1 == settings.depth and len(counts.paths) else 0
    slot = path % max(len(counts.paths), 1)
    if path and counts.paths[slot] == path:
        known = counts.cells[slot]
        for cell in range(size):
            smaller[cell] = known[cell]
    else:
        fill_sides(nodes.histograms[small], binned, rows, stats)
        if path:
            counts.paths[slot], known = path, counts.cells[slot]
            mask = (1 << settings.bits) - 1
            for cell in range(size):
                known[cell] = smaller[cell] & mask
    for cell in range(size):
        larger[cell] = parent[cell] - smaller[cell]


@kernel
def grow(
    nodes: Nodes,
    binned: BinnedFeatures,
    validation_columns: Array,
    counts: Counts,
    settings: Settings,
    drift: float,
    row_drift: float,
) -> IntArray:
    """Turn the tree into the best one for today's gradients, and return its nodes in order.

    The stats differ from the gradients by `drift` in length, and by `row_drift` in any one row.
    """
    numeric_width, gains = len(binned.lowest), np.empty((len(binned.columns), BINS))
    order, count = np.ones(len(nodes.splits), np.int64), 1
    for place in range(len(order)):
        if place == count:
            break
        node = order[place]
        level, split = int(np.log2(node)), LEAF
        rows = _rows_of(nodes.train, node, level)
        if level < settings.depth and len(rows) > 1:
            split = choose_split(
                nodes.histograms[node], nodes.totals[node], settings,
                min(drift, row_drift * np.sqrt(len(rows))), binned.columns, numeric_width, rows,
                nodes.gradients, gains,
            )  # fmt: skip
        if split != LEAF:
            order[count], order[count + 1], count = 2 * node, 2 * node + 1, count + 2
        if split == nodes.splits[node]:
            continue
        nodes.splits[node] = split
        if split == LEAF:
            _mark_leaf(nodes.train, node, level)
            _mark_leaf(nodes.validation, node, level)
            continue
        column, (low, high) = split // BINS, codes_right(split, numeric_width)
        _divide(nodes.train, binned.columns[column], low, high, node, level)
        _divide(nodes.validation, validation_columns[column], low, high, node, level)
        _fill_children(nodes, binned, counts, node, level, settings)
        nodes.splits[2 * node] = nodes.splits[2 * node + 1] = UNKNOWN
    return order[:count]


@kernel
def shift(nodes: Nodes, order: IntArray, steps: IntArray, bits: int, columns: int) -> None:
    """Add each leaf's step to all its rows in the histograms, and sum the leaves up the tree."""
    cells, mask = nodes.histograms.reshape(len(nodes.splits), -1), (1 << bits) - 1
    for node in order[::-1]:
        own = cells[node]
        if nodes.splits[node] == LEAF:
            step = steps[node]
            nodes.totals[node] += step * (nodes.totals[node] & mask)
            for cell in range(columns * BINS):
                own[cell] += step * (own[cell] & mask)
        else:
            left, right = cells[2 * node], cells[2 * node + 1]
            nodes.totals[node] = nodes.totals[2 * node] + nodes.totals[2 * node + 1]
            for cell in range(columns * BINS):
                own[cell] = left[cell] + right[cell]


@kernel
def correct(nodes: Nodes, binned: BinnedFeatures, rows: Array, changes: IntArray) -> None:
    """Add to the leaves' histograms these changes in the stats of single rows."""
    leaves, histogram = nodes.train.leaves, np.empty_like(nodes.histograms[0])
    by_leaf, first = np.argsort(leaves[rows], kind="mergesort"), 0
    rows, changes = rows[by_leaf], changes[by_leaf]
    for stop in range(1, len(rows) + 1):
        leaf = leaves[rows[first]]
        if stop == len(rows) or leaves[rows[stop]] != leaf:
            nodes.totals[leaf] += fill_sides(
                histogram, binned, rows[first:stop], changes[first:stop]
            )
            own, change = nodes.histograms[leaf].reshape(-1), histogram.reshape(-1)
            for cell in range(len(own)):
                own[cell] += change[cell]
            first = stop
