"""XGBoost. One quantised matrix serves a split, and fewer trees are a prefix of more."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hyperlens.common.arrays import Array, Float32Array
from hyperlens.models.protocol import Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Choice, Config, Integer, Real

if TYPE_CHECKING:
    from xgboost import Booster, DMatrix

_ROUNDS_BETWEEN_PRUNING = 10
# The paper prints sampling rates from 0, which XGBoost refuses.
_MIN_SAMPLE_RATE = 0.01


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


def _boosting_runs(configs: Sequence[Config]) -> list[list[int]]:
    """The configurations' indices, grouped into runs of boosting.

    Configurations that differ only in when they stop are one run.
    """
    runs: dict[tuple[Any, ...], list[int]] = {}
    for index, config in enumerate(configs):
        key = tuple(value for name, value in config.items() if name not in ("trees", "patience"))
        runs.setdefault(key, []).append(index)
    return list(runs.values())


def _fit(
    configs: Sequence[Config], sample: Sample, workspace: Workspace, prune: Pruner | None
) -> Fit:
    matrix = workspace.latest(("xgboost", sample.key), partial(_quantise, sample, workspace))
    stoppers = [_EarlyStopping(config["trees"], config["patience"]) for config in configs]
    boosters = [
        (
            _boost(
                configs[run[0]], {i: stoppers[i] for i in run}, sample, matrix, workspace, prune
            ),
            run,
        )
        for run in _boosting_runs(configs)
    ]

    def predict(features: Float32Array) -> Float32Array:
        forecasts = np.full((len(configs), len(features)), np.nan, np.float32)
        for booster, run in boosters:
            for rounds in {stoppers[index].best_round for index in run} - {0}:
                indices = [index for index in run if stoppers[index].best_round == rounds]
                forecasts[indices] = booster.inplace_predict(features, iteration_range=(0, rounds))
        return forecasts

    notes = [{"best_step": float(stopper.best_round)} for stopper in stoppers]
    return Fit(predict, notes, np.array([stopper.best_mse for stopper in stoppers]))


def _quantise(sample: Sample, workspace: Workspace) -> "DMatrix":
    import xgboost

    train = sample.train
    return xgboost.QuantileDMatrix(train.features, train.returns, nthread=workspace.threads)


def _boost(
    config: Config,
    stoppers: dict[int, _EarlyStopping],
    sample: Sample,
    train: "DMatrix",
    workspace: Workspace,
    prune: Pruner | None,
) -> "Booster":
    """Add trees until every configuration of one run has stopped."""
    import xgboost

    from hyperlens.models.boosting.validation import add_newest_tree

    base_score = float(sample.train.returns.mean())
    parameters = {
        "tree_method": "hist",
        "max_depth": config["depth"],
        "eta": config["learning_rate"],
        "alpha": config["l1"],
        "lambda": config["l2"],
        "subsample": config["subsample"],
        "colsample_bytree": config["colsample"],
        "base_score": base_score,
        "seed": sample.seed,
        "nthread": workspace.threads,
        "device": workspace.device,
    }
    booster = xgboost.Booster(parameters, [train])
    objective = None
    if config["loss"] == "huber":
        objective = partial(
            _huber_objective,
            sample.train.returns.astype(np.float32),
            sample.train.huber_threshold(),
        )
    round_, forecasts = 0, np.full(len(sample.validation.returns), base_score, np.float32)
    while running := {index: stopper for index, stopper in stoppers.items() if not stopper.done}:
        booster.update(train, round_, objective)
        round_ += 1
        mse = add_newest_tree(booster, round_, sample.validation, forecasts)
        for index, stopper in running.items():
            stopper.observe(round_, mse)
            if prune and not stopper.done and round_ % _ROUNDS_BETWEEN_PRUNING == 0:
                stopper.done = prune(index, round_, stopper.best_mse)
    return booster.reset()  # Frees the caches that are as long as the training set.


def _huber_objective(
    returns: Array, threshold: float, forecasts: Array, _: "DMatrix"
) -> tuple[Array, Array]:
    """Huber's gradient with unit curvature, which bounds the true one. Not pseudo-Huber."""
    return np.clip(forecasts - returns, -threshold, threshold), np.ones_like(forecasts)


def _cost(configs: Sequence[Config], rows: int, width: int) -> float:
    seconds = 6e-8 * rows * width
    for run in _boosting_runs(configs):
        config = configs[run[0]]
        # The faster it learns, the sooner validation stops it.
        expected_rounds = config["patience"] + 0.7 / config["learning_rate"]
        rounds = min(max(configs[index]["trees"] for index in run), expected_rounds)
        seconds += rounds * rows * (1.2e-8 + 4e-10 * width) * (0.8 + 0.2 * config["depth"])
    return float(seconds)


_SAMPLE_RATE = Real(1.0, high=1, exclude_low=True)

XGBOOST = Family(
    name="xgboost",
    hyperparameters={
        "trees": Integer(500, high=100_000),
        "depth": Integer(2, high=30),
        "learning_rate": Real(0.1, high=1e30, exclude_low=True),
        "l1": Real(0.0, high=1e30),
        "l2": Real(1.0, high=1e30),
        "subsample": _SAMPLE_RATE,
        "colsample": _SAMPLE_RATE,
        "loss": Choice(("mse", "huber")),
        "patience": Integer(5),
    },
    grids={
        "paper": {
            "trees": [1, 100, 500],
            "depth": [1, 2, 4, 6],
            "learning_rate": [0.0001, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4],
        }
    },
    spaces={
        "wide": {
            "trees": 1000,
            "depth": {"low": 1, "high": 12},
            "learning_rate": {"low": 0.0001, "high": 0.7},
            "l1": {"low": 0, "high": 0.5},
            "l2": {"low": 0, "high": 1},
            "subsample": {"low": _MIN_SAMPLE_RATE, "high": 1},
            "colsample": {"low": _MIN_SAMPLE_RATE, "high": 1},
            "loss": ["mse", "huber"],
        },
        "baseline": {
            "trees": {"low": 1, "high": 500},
            "depth": {"low": 1, "high": 6},
            "learning_rate": {"low": 0.0001, "high": 0.4},
        },
        "narrow": {
            "trees": 1000,
            "depth": {"low": 1, "high": 2},
            "learning_rate": {"low": 0.0001, "high": 0.1},
        },
    },
    priors={"paper": {"between": ["depth", "learning_rate"], "correlation": -0.9}},
    stops_early=True,
    uses_gpu=True,
    divisible=True,
    fit=_fit,
    cost=_cost,
    memory=lambda configs, rows, width: rows * (2.5 * width + 60),
    brief={"trees": 5},
)
