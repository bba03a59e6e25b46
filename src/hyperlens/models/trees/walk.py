"""A tree as arrays, and how rows descend it."""

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, kernel

# Per node: feature, threshold, left child (the right one follows it), value.
# A leaf is its own left child, with an infinite threshold.
Tree = tuple[Array, Float32Array, Array, Array]
BLOCK_ROWS = 256  # That descend together.


def join_trees(trees: list[Tree]) -> tuple[Tree, Array]:
    """The trees end to end, and where each starts."""
    features, thresholds, children, values = map(np.concatenate, zip(*trees, strict=True))
    return (features, thresholds, children, values), np.cumsum([0, *(len(t[0]) for t in trees)])


@kernel
def tree_at(trees: Tree, starts: Array, number: int) -> Tree:
    """One of the trees that were joined."""
    span = slice(starts[number], starts[number + 1])
    return trees[0][span], trees[1][span], trees[2][span], trees[3][span]


@kernel
def descend(block: Float32Array, tree: Tree, row_nodes: Array) -> None:
    """Move each row of the block from its node to that node's child."""
    features, thresholds, children, _ = tree
    for row in range(len(block)):
        node = row_nodes[row]
        row_nodes[row] = children[node] + (block[row, features[node]] > thresholds[node])
