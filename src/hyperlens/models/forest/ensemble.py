"""Grow a group's largest forest, and read all the smaller ones off it in one pass."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.common.digests import derive_seed
from hyperlens.models.forest.tree import Tree, bootstrap_weights, grow_tree
from hyperlens.models.protocol import Fit, Sample, Workspace
from hyperlens.models.trees.bins import bin_features
from hyperlens.spec.hyperparameters import Config

_BLOCK_ROWS = 256


def fit_forests(configs: Sequence[Config], sample: Sample, workspace: Workspace) -> Fit:
    """Fit the forests of a group that shares `features` and `min_leaf`."""
    train = sample.train
    binned = workspace.latest(
        ("forest", sample.key), lambda: bin_features(train.features, sample.dummies)
    )
    sizes, size_index = np.unique([config["trees"] for config in configs], return_inverse=True)
    depths, depth_index = np.unique([config["depth"] for config in configs], return_inverse=True)
    features, min_leaf = min(configs[0]["features"], binned.width), configs[0]["min_leaf"]

    def grow(number: int) -> Tree:
        seed = (derive_seed(sample.seed, "forest") << 24) + number
        weights = bootstrap_weights(seed, len(train.returns))
        return grow_tree(binned, train.returns, weights, seed, int(depths[-1]), features, min_leaf)

    with ThreadPoolExecutor(workspace.threads) as pool:
        trees = list(pool.map(grow, range(sizes[-1])))
    starts = np.cumsum([0, *(len(tree[0]) for tree in trees)])
    split_features, thresholds, children, means = map(np.concatenate, zip(*trees, strict=True))

    def predict(month: Float32Array) -> Float32Array:
        nodes = (split_features, thresholds, children, means)
        forecasts = _predict(np.array(month, order="C"), nodes, starts, sizes, depths)
        return forecasts[size_index, depth_index]

    return Fit(predict)


@kernel
def _predict(
    features: Float32Array, forest: Tree, starts: IntArray, sizes: IntArray, depths: IntArray
) -> Float32Array:
    """Forecasts shaped (sizes, depths, rows). Rows descend together, a level at a time."""
    forecasts = np.empty((len(sizes), len(depths), len(features)), np.float32)
    for first in range(0, len(features), _BLOCK_ROWS):
        block = features[first : first + _BLOCK_ROWS]
        sums, row_nodes = np.zeros((len(depths), len(block))), np.empty(len(block), np.uint32)
        size = 0
        for tree in range(sizes[-1]):
            span = slice(starts[tree], starts[tree + 1])
            _add_tree(
                block,
                (forest[0][span], forest[1][span], forest[2][span], forest[3][span]),
                depths,
                row_nodes,
                sums,
            )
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
    split_features, thresholds, children, means = tree
    for row in range(len(block)):
        row_nodes[row] = 0
    depth = 0
    for level in range(1, depths[-1] + 1):
        for row in range(len(block)):
            node = row_nodes[row]
            row_nodes[row] = children[node] + (block[row, split_features[node]] > thresholds[node])
        if level == depths[depth]:
            for row in range(len(block)):
                sums[depth, row] += means[row_nodes[row]]
            depth += 1
