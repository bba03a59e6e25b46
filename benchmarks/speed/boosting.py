"""The paper's 84 XGBoost configurations on one split, whole and to their real stopping, against
xgboost.train and lightgbm.train on a shared matrix, with prefixes. The sides take turns by depth.
XGBRegressor's time is its setup 84 times, and each configuration's rounds at xgboost.train's speed.
The real panel is study/us-panel.csv, or the file that US_PANEL names; without it, it is skipped."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import lightgbm
import numpy as np
import xgboost

from benchmarks.common import compare, one_core, one_split, paper_grid, r2_percent, timed, us_split
from hyperlens.common.arrays import Array
from hyperlens.models.boosting import LIBRARY_XGBOOST
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.hyperparameters import Config

FAMILY, GRID, PATIENCE = FAMILIES["xgboost"], paper_grid("xgboost"), 5
# From a depth and a rate: each round's validation loss, and the forecasts after so many rounds.
Library = Callable[[int, float], tuple[Sequence[float], Callable[[int], Array]]]


def with_xgboost(sample: Sample, features: Array) -> Library:
    train, held = sample.train, sample.validation
    matrix = xgboost.QuantileDMatrix(train.features, train.returns, nthread=1)
    evals = [(xgboost.QuantileDMatrix(held.features, held.returns, ref=matrix, nthread=1), "held")]

    def boost(depth: int, rate: float) -> Any:
        values = {"max_depth": depth, "eta": rate, "base_score": train.returns.mean(), "nthread": 1}
        losses: dict[str, Any] = {}
        stopping = {"early_stopping_rounds": PATIENCE, "evals_result": losses, "verbose_eval": 0}
        booster = xgboost.train(values, matrix, 500, evals=evals, **stopping)
        return losses["held"]["rmse"], lambda n: booster.inplace_predict(
            features, iteration_range=(0, n)
        )

    return boost


def with_lightgbm(sample: Sample, features: Array) -> Library:
    train, held = sample.train, sample.validation
    fixed = {"num_threads": 1, "verbose": -1, "min_data_in_leaf": 1, "lambda_l2": 1}
    matrix = lightgbm.Dataset(train.features, train.returns, params=fixed).construct()
    validation = lightgbm.Dataset(held.features, held.returns, matrix, params=fixed).construct()

    def boost(depth: int, rate: float) -> Any:
        values = fixed | {"max_depth": depth, "num_leaves": 2**depth, "learning_rate": rate}
        losses: dict[str, Any] = {}
        calls = [
            lightgbm.early_stopping(PATIENCE, verbose=False),
            lightgbm.record_evaluation(losses),
        ]
        booster = lightgbm.train(values, matrix, 500, [validation], callbacks=calls)
        return losses["valid_0"]["l2"], lambda n: booster.predict(
            features, num_iteration=n, num_threads=1
        )

    return boost


def prefixes(library: Library, configs: Sequence[Config], spent: Counter[str]) -> list[Array]:
    """Each configuration's forecasts. `spent` gains the rounds, and the seconds of lone fits."""
    forecasts, runs = [], {}
    for config in configs:
        run = config["depth"], config["learning_rate"]
        if run not in runs:
            runs[run] = timed(library, *run)
            spent["rounds"] += len(runs[run][1][0])
        seconds, (losses, predict) = runs[run]
        spent["alone"] += seconds * min(config["trees"] / len(losses), 1)
        forecasts.append(predict(1 + int(np.argmin(losses[: config["trees"]]))))
    return forecasts


def race(sample: Sample, features: Array, returns: Array, target: float) -> None:
    def ours(configs: Sequence[Config]) -> Array:
        return FAMILY.fit(configs, sample, workspace, None).predict(features)

    def regressor() -> None:
        held = [(sample.validation.features, sample.validation.returns)]
        model = xgboost.XGBRegressor(n_estimators=1, max_depth=1, n_jobs=1)
        model.fit(sample.train.features, sample.train.returns, eval_set=held, verbose=False)

    workspace = Workspace()
    ours(GRID[:1])  # Compiles.
    workspace, seconds, spent, gaps = Workspace(), Counter(), Counter(), []
    seconds["xgboost"], theirs = timed(with_xgboost, sample, features)
    seconds["lightgbm"], light = timed(with_lightgbm, sample, features)
    for depth in sorted({config["depth"] for config in GRID}):
        configs = [config for config in GRID if config["depth"] == depth]
        turns = {
            "ours": timed(ours, configs),
            "xgboost": timed(prefixes, theirs, configs, spent),
            "lightgbm": timed(prefixes, light, configs, Counter()),
        }
        seconds.update({name: turn[0] for name, turn in turns.items()})
        mine, exact = (
            r2_percent(np.array(turns[name][1]), returns) for name in ("ours", "xgboost")
        )
        gaps += list(np.abs(mine - exact) / 100)
    print(f"{sample.train.features.shape} rows and features, {spent['rounds']:,} rounds")
    naive = len(GRID) * timed(regressor)[0] + spent["alone"]
    compare("XGBRegressor per configuration", [naive], [seconds["ours"]], 2)
    compare("xgboost.train", [seconds["xgboost"]], [seconds["ours"]], target)
    compare("lightgbm.train", [seconds["lightgbm"]], [seconds["ours"]], 1)
    print(f"difference from XGBoost's R²: median {np.median(gaps):.1e}, largest {max(gaps):.1e}")


def race_with_draws(sample: Sample, features: Array) -> None:
    """Configurations of the paper's wide search, which draw rows and features for each tree."""
    random, configs = np.random.default_rng(0), []
    for depth in range(1, 13):
        rate, subsample, colsample = random.uniform(0.01, [0.7, 1, 1]).tolist()
        drawn = {"learning_rate": rate, "subsample": subsample, "colsample": colsample}
        configs.append(FAMILY.complete({"depth": depth, **drawn}))
    FAMILY.fit(configs[:1], sample, Workspace(), None)  # Compiles.
    (ours, mine), (theirs, exact) = (
        timed(family.fit, configs, sample, Workspace(), None)
        for family in (FAMILY, LIBRARY_XGBOOST)
    )
    compare("with draws of rows and features, the library", [theirs], [ours], 2)
    print(f"same forecasts: {np.array_equal(mine.predict(features), exact.predict(features))}")


def main() -> None:
    with one_core():
        race(*one_split(firms=700), 4)
        race_with_draws(*one_split()[:2])
        if real := us_split():
            race(*real, 7)
