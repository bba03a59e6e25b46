"""Boosting by XGBoost itself."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xgboost

from hyperlens.common.arrays import Array, Float32Array
from hyperlens.models.boosting.cuts import xgboost_parameters
from hyperlens.models.boosting.runs import PrefixPredictor
from hyperlens.models.boosting.validation import add_newest_tree
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.spec.hyperparameters import Config


def quantise(sample: Sample, threads: int) -> xgboost.DMatrix:
    """The training rows in XGBoost's bins, for all runs on the sample."""
    return xgboost.QuantileDMatrix(sample.train.features, sample.train.returns, nthread=threads)


class LibraryBooster:
    """One run of boosting."""

    implementation = "library"

    def __init__(
        self, config: Config, sample: Sample, train: xgboost.DMatrix, workspace: Workspace
    ) -> None:
        base_score = float(sample.train.returns.mean())
        parameters = {
            "tree_method": "hist",
            "max_depth": config["depth"],
            **xgboost_parameters(config),
            "base_score": base_score,
            "seed": sample.seed,
            "nthread": workspace.threads,
            "device": workspace.device,
        }
        self.booster, self._train = xgboost.Booster(parameters, [train]), train
        self._objective = None
        if config["loss"] == "huber":
            returns = sample.train.returns.astype(np.float32)
            self._objective = partial(_huber_objective, returns, sample.train.huber_threshold())
        self._validation, self._rounds = sample.validation, 0
        self._forecasts = np.full(len(sample.validation.returns), base_score, np.float32)

    def add_tree(self) -> float:
        """Boost for one round, and return the validation MSE."""
        self.booster.update(self._train, self._rounds, self._objective)
        self._rounds += 1
        return add_newest_tree(self.booster, self._rounds, self._validation, self._forecasts)

    def finish(self) -> PrefixPredictor:
        """The trees alone, without the caches that are as long as the training set."""
        return partial(_predict, self.booster.reset())


def _predict(booster: xgboost.Booster, features: Float32Array, rounds: Sequence[int]) -> Array:
    return np.stack([booster.inplace_predict(features, iteration_range=(0, n)) for n in rounds])


def _huber_objective(
    returns: Array, threshold: float, forecasts: Array, _: xgboost.DMatrix
) -> tuple[Array, Array]:
    """Huber's gradient with unit curvature, which bounds the true one. Not pseudo-Huber."""
    return np.clip(forecasts - returns, -threshold, threshold), np.ones_like(forecasts)
