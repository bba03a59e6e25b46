"""A grid of 54 LightGBM configurations on one split, against a lone fit by the library for each.
Both sides stop early on the same months, and forecast a test year."""

import itertools

import lightgbm
import numpy as np

from benchmarks.common import REPEATS, compare, one_core, one_split, timed, us_split
from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.hyperparameters import Config

FAMILY = FAMILIES["lightgbm"]
VALUES = {
    "trees": [10, 100, 500],
    "leaves": [4, 16, 64],
    "learning_rate": [0.03, 0.1, 0.3],
    "loss": ["mse", "huber"],
}
GRID = [
    FAMILY.complete(dict(zip(VALUES, values, strict=True)))
    for values in itertools.product(*VALUES.values())
]


def lone_fit(config: Config, sample: Sample, features: Array) -> Array:
    parameters = {
        "objective": config["loss"],
        "alpha": sample.train.huber_threshold(),
        "num_leaves": config["leaves"],
        "learning_rate": config["learning_rate"],
        "metric": "l2",
        "seed": sample.seed,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    train = lightgbm.Dataset(sample.train.features, sample.train.returns)
    validation = train.create_valid(sample.validation.features, sample.validation.returns)
    stop = lightgbm.early_stopping(config["patience"], verbose=False)
    booster = lightgbm.train(parameters, train, config["trees"], [validation], callbacks=[stop])
    return np.float32(booster.predict(features, num_threads=1))


def measure(label: str, sample: Sample, features: Array) -> None:
    theirs, expected = timed(lambda: [lone_fit(config, sample, features) for config in GRID])
    ours = [
        timed(lambda: FAMILY.fit(GRID, sample, Workspace(), None).predict(features))
        for _ in range(REPEATS)
    ]
    compare(label, [theirs], [seconds for seconds, _ in ours], 3)
    print(f"largest difference of a forecast: {np.abs(ours[0][1] - expected).max():g}")


def main() -> None:
    with one_core():
        measure("the paper's shape", *one_split()[:2])
        if (split := us_split()) is not None:
            measure("US stocks", *split[:2])
