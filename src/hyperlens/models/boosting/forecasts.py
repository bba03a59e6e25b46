"""The kernel's trees in terms of features, and their forecasts."""

from collections.abc import Sequence

import numpy as np

from hyperlens.common.arrays import Float32Array, IntArray, kernel
from hyperlens.models.boosting.splits import LEAF
from hyperlens.models.trees.bins import BINS
from hyperlens.models.trees.walk import BLOCK_ROWS, Tree, descend, join_trees, tree_at

_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))  # XGBoost cuts a dummy at 1.


class Trees:
    """A run's trees, which forecast with any number of their first."""

    def __init__(self, trees: list[Tree], base_score: np.float32, depth: int) -> None:
        self._trees, self._starts = join_trees(trees)
        self._base_score, self._depth = base_score, depth

    def __call__(self, features: Float32Array, rounds: Sequence[int]) -> Float32Array:
        """The forecasts after each of these ascending numbers of rounds."""
        forecasts = np.full((len(rounds), len(features)), self._base_score)
        rows = np.array(features, np.float32, order="C")
        _predict(rows, self._trees, self._starts, self._depth, np.array(rounds), forecasts)
        return forecasts


@kernel
def pack_tree(splits: IntArray, order: IntArray, values: Float32Array, edges: Float32Array) -> Tree:
    """The nodes in `order` as a tree that splits on features."""
    features, children = np.zeros(len(order), np.uint32), np.empty(len(order), np.uint32)
    thresholds, outputs = np.empty(len(order), np.float32), np.empty(len(order), np.float32)
    next_child = 1
    for place, node in enumerate(order):
        children[place], thresholds[place], outputs[place] = place, np.inf, values[node]
        if splits[node] != LEAF:
            column, code = divmod(splits[node], BINS)
            numeric = column < len(edges)
            features[place] = column if numeric else column + code - 1
            thresholds[place] = edges[column, code] if numeric else _BELOW_ONE
            children[place], next_child = next_child, next_child + 2
    return features, thresholds, children, outputs


@kernel
def _predict(
    features: Float32Array,
    trees: Tree,
    starts: IntArray,
    depth: int,
    rounds: IntArray,
    forecasts: Float32Array,
) -> None:
    """Add the first trees to each row of `forecasts`, in float32 and in order, as XGBoost does."""
    for first in range(0, len(features), BLOCK_ROWS):
        block = features[first : first + BLOCK_ROWS]
        sums, row_nodes = np.full(len(block), forecasts[0, first]), np.empty(len(block), np.uint32)
        wanted = 0
        for number in range(rounds[-1]):
            tree = tree_at(trees, starts, number)
            for row in range(len(block)):
                row_nodes[row] = 0
            for _ in range(depth):
                descend(block, tree, row_nodes)
            for row in range(len(block)):
                sums[row] += tree[3][row_nodes[row]]
            if number + 1 == rounds[wanted]:
                for row in range(len(block)):
                    forecasts[wanted, first + row] = sums[row]
                wanted += 1
