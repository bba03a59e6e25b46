"""What the kernel asks of XGBoost itself: its bins, and its reading of a number."""

import json
from typing import Any

import numpy as np
import xgboost

from hyperlens.common.arrays import Float32Array
from hyperlens.models.trees.bins import BINS, numeric_columns
from hyperlens.spec.hyperparameters import Config

_XGBOOST_NAMES = {
    "learning_rate": "eta",
    "l1": "alpha",
    "l2": "lambda",
    "subsample": "subsample",
    "colsample": "colsample_bytree",
}
_COLUMNS_AT_ONCE = 16  # Each is sketched on its own, so a few at a time give the same cuts.


def xgboost_edges(features: Float32Array, dummies: int, threads: int) -> Float32Array:
    """For each numeric column, the inclusive upper ends of XGBoost's bins."""
    numeric = features[:, : numeric_columns(features, dummies)]
    edges = np.full((numeric.shape[1], BINS), np.inf, np.float32)
    for first in range(0, len(edges), _COLUMNS_AT_ONCE):
        block = np.ascontiguousarray(numeric[:, first : first + _COLUMNS_AT_ONCE])
        starts, cuts = xgboost.QuantileDMatrix(block, nthread=threads).get_quantile_cut()
        for column, values in enumerate(np.split(cuts, starts[1:-1].astype(np.int64)), first):
            inner = values[1:-1]  # The outer two lie beyond the data. A cut itself goes right.
            edges[column, : len(inner)] = np.nextafter(inner, np.float32(-np.inf))
    return edges


def xgboost_parameters(config: Config) -> dict[str, Any]:
    """A configuration's rates and penalties, under XGBoost's names."""
    return {theirs: config[ours] for ours, theirs in _XGBOOST_NAMES.items()}


def xgboost_values(config: Config) -> dict[str, float]:
    """The rates and penalties as XGBoost holds them. Its parser may miss the nearest float32."""
    booster = xgboost.Booster(xgboost_parameters(config) | {"num_feature": 1, "nthread": 1})
    held = json.loads(booster.save_config())["learner"]["gradient_booster"]["tree_train_param"]
    return {ours: float(np.float32(held[theirs])) for ours, theirs in _XGBOOST_NAMES.items()}
