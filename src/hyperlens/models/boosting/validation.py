"""Validation forecasts, kept up to date a tree at a time.

XGBoost decodes every feature of every validation row in each round. Walking the newest tree
here reads only the features that it splits on, and gives the same float32 sums.
"""

import json

import numpy as np
from xgboost import Booster

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray, kernel
from hyperlens.models.protocol import Rows


def add_newest_tree(booster: Booster, rounds: int, rows: Rows, forecasts: Float32Array) -> float:
    """Add the newest tree's output to `forecasts`, and return their mean squared error."""
    model = json.loads(booster[rounds - 1 : rounds].save_raw("json"))
    (tree,) = model["learner"]["gradient_booster"]["model"]["trees"]
    nodes = np.array([tree[key] for key in ("left_children", "right_children", "split_indices")])
    values = np.array(
        tree["split_conditions"], np.float32
    )  # A split's threshold, or a leaf's value.
    return _add_tree(nodes, values, rows.features, rows.returns, forecasts)


@kernel
def _add_tree(
    nodes: IntArray,
    values: Float32Array,
    features: Float32Array,
    returns: FloatArray,
    forecasts: Float32Array,
) -> float:
    squared_error = 0.0
    for row in range(len(returns)):
        node = 0
        while nodes[0, node] >= 0:
            node = nodes[int(features[row, nodes[2, node]] >= values[node]), node]
        forecasts[row] += values[node]
        squared_error += (returns[row] - forecasts[row]) ** 2
    return squared_error / len(returns)
