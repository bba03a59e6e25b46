"""Runs of boosting, each with the early stopping of all configurations that are its prefixes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hyperlens.common.arrays import Float32Array
from hyperlens.models.protocol import Fit, Pruner
from hyperlens.spec.hyperparameters import Config

_ROUNDS_BETWEEN_PRUNING = 10
# From features and ascending numbers of rounds, the forecasts after each.
PrefixPredictor = Callable[[Float32Array, Sequence[int]], Float32Array]


class Booster(Protocol):
    """One run of boosting."""

    implementation: str

    def add_tree(self) -> float:
        """Boost for one round, and return the validation MSE."""

    def finish(self) -> PrefixPredictor:
        """The trees alone, without all that grew them."""


@dataclass
class _EarlyStopping:
    """The early stopping of one configuration: the paper's Algorithm 1."""

    trees: int
    patience: int
    best_mse: float = np.inf
    best_round: int = 0
    done: bool = False

    def observe(self, round_: int, mse: float) -> None:
        """Record a round's validation MSE, and decide whether to stop."""
        if mse < self.best_mse:
            self.best_mse, self.best_round = mse, round_
        self.done = round_ >= self.trees or round_ - self.best_round >= self.patience


def boosting_runs(configs: Sequence[Config]) -> list[list[int]]:
    """The configurations' indices, grouped into runs of boosting.

    Configurations that differ only in when they stop are one run.
    """
    runs: dict[tuple[Any, ...], list[int]] = {}
    for index, config in enumerate(configs):
        key = tuple(value for name, value in config.items() if name not in ("trees", "patience"))
        runs.setdefault(key, []).append(index)
    return list(runs.values())


def fit_runs(
    configs: Sequence[Config], start: Callable[[Config], Booster], prune: Pruner | None
) -> Fit:
    """Add trees to each run until all its configurations have stopped."""
    stoppers = [_EarlyStopping(config["trees"], config["patience"]) for config in configs]
    predictors, implementations = [], [""] * len(configs)
    for run in boosting_runs(configs):
        booster, round_ = start(configs[run[0]]), 0
        while running := [index for index in run if not stoppers[index].done]:
            mse, round_ = booster.add_tree(), round_ + 1
            for index in running:
                stopper, implementations[index] = stoppers[index], booster.implementation
                stopper.observe(round_, mse)
                if prune and not stopper.done and round_ % _ROUNDS_BETWEEN_PRUNING == 0:
                    stopper.done = prune(index, round_, stopper.best_mse)
        if usable := [index for index in run if stoppers[index].best_round]:
            rounds, places = np.unique(
                [stoppers[i].best_round for i in usable], return_inverse=True
            )
            predictors.append((booster.finish(), usable, rounds.tolist(), places))
        del booster  # Before the next is made: it is as long as the training set.

    def predict(features: Float32Array) -> Float32Array:
        forecasts = np.full((len(configs), len(features)), np.nan, np.float32)
        for predictor, indices, rounds, places in predictors:
            forecasts[indices] = predictor(features, rounds)[places]
        return forecasts

    return Fit(
        predict,
        [{"best_step": float(stopper.best_round)} for stopper in stoppers],
        np.array([stopper.best_mse for stopper in stoppers]),
        implementations=implementations,
    )
