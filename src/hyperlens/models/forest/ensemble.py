"""Grow a group's largest forest, and read all the smaller ones off it in one pass."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.common.digests import derive_seed
from hyperlens.models.forest.tree import bootstrap_weights, grow_tree
from hyperlens.models.protocol import Fit, Sample, Workspace
from hyperlens.models.trees.bins import quantile_edges
from hyperlens.models.trees.shared_bins import SharedBins
from hyperlens.models.trees.walk import BLOCK_ROWS, Tree, descend, join_trees, tree_at
from hyperlens.spec.hyperparameters import Config


def fit_forests(configs: Sequence[Config], sample: Sample, workspace: Workspace) -> Fit:
    """Fit the forests of a group that shares `features` and `min_leaf`."""
    train = sample.train
    of_rows = workspace.latest(("forest", sample.row_key), Workspace)
    shared = of_rows.kept("bins", lambda: SharedBins(quantile_edges))
    _, binned = of_rows.latest(sample.names, lambda: shared.of(sample))
    sizes, size_index = np.unique([config["trees"] for config in configs], return_inverse=True)
    depths, depth_index = np.unique([config["depth"] for config in configs], return_inverse=True)
    features, min_leaf = min(configs[0]["features"], binned.width), configs[0]["min_leaf"]

    def grow(number: int) -> Tree:
        seed = (derive_seed(sample.seed, "forest") << 24) + number
        weights = bootstrap_weights(seed, len(train.returns))
        return grow_tree(binned, train.returns, weights, seed, int(depths[-1]), features, min_leaf)

    with ThreadPoolExecutor(workspace.threads) as pool:
        trees = list(pool.map(grow, range(sizes[-1])))
    nodes, starts = join_trees(trees)

    def predict(month: Float32Array) -> Float32Array:
        forecasts = _predict(np.array(month, order="C"), nodes, starts, sizes, depths)
        return forecasts[size_index, depth_index]

    return Fit(predict)


@kernel
def _predict(
    features: Float32Array, forest: Tree, starts: IntArray, sizes: IntArray, depths: IntArray
) -> Float32Array:
    """Forecasts shaped (sizes, depths, rows). Rows descend together, a level at a time."""
    forecasts = np.empty((len(sizes), len(depths), len(features)), np.float32)
    for first in range(0, len(features), BLOCK_ROWS):
        block = features[first : first + BLOCK_ROWS]
        sums, row_nodes = np.zeros((len(depths), len(block))), np.empty(len(block), np.uint32)
        size = 0
        for tree in range(sizes[-1]):
            _add_tree(block, tree_at(forest, starts, tree), depths, row_nodes, sums)
            if tree + 1 == sizes[size]:
                for depth in range(len(depths)):
                    for row in range(len(block)):
                        forecasts[size, depth, first + row] = sums[depth, row] / (tree + 1)
                size += 1
    return forecasts


@kernel
def _add_tree(
    block: Float32Array, tree: Tree, depths: IntArray, row_nodes: Array, sums: FloatArray
) -> None:
    """Add one tree's forecasts for a block of rows to `sums`, at each of `depths`."""
    means = tree[3]
    for row in range(len(block)):
        row_nodes[row] = 0
    depth = 0
    for level in range(1, depths[-1] + 1):
        descend(block, tree, row_nodes)
        if level == depths[depth]:
            for row in range(len(block)):
                sums[depth, row] += means[row_nodes[row]]
            depth += 1
