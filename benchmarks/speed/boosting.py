"""The paper's 84 XGBoost configurations on one split: setup time, plus seconds per round at each
depth (20 rounds, per repeat) times the rounds. Rounds are counted by fitting, except that rates
under 0.01 are taken to use all their trees. XGBRegressor's rounds cost what xgboost.train's do."""

from collections import Counter

import numpy as np
import xgboost

from benchmarks.common import REPEATS, compare, one_core, one_split, paper_grid, timed
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES

FAMILY, GRID = FAMILIES["xgboost"], paper_grid("xgboost")
DEPTHS, ROUNDS, RATE = (1, 2, 4, 6), 20, 0.001


def count_rounds(sample: Sample, workspace: Workspace) -> tuple[Counter[int], Counter[int]]:
    """By depth: rounds when prefixes are shared, and when each configuration is its own fit."""
    quick = [config for config in GRID if config["learning_rate"] >= 0.01]
    stops = iter(FAMILY.fit(quick, sample, workspace, None).notes)
    shared, separate = Counter(), Counter()
    for config in GRID:
        rounds = (
            min(config["trees"], next(stops)["best_step"] + 5)
            if config in quick
            else config["trees"]
        )
        separate[config["depth"]] += rounds
        shared[config["depth"]] += rounds * (config["trees"] == 500)
    return shared, separate


def main() -> None:
    sample, features, _ = one_split()
    train, held, workspace = sample.train, sample.validation, Workspace()
    start = {"base_score": train.returns.mean(), "learning_rate": RATE, "n_jobs": 1}

    def quantise() -> tuple[xgboost.DMatrix, xgboost.DMatrix]:
        first = xgboost.QuantileDMatrix(train.features, train.returns, nthread=1)
        return first, xgboost.QuantileDMatrix(held.features, held.returns, ref=first, nthread=1)

    def ours(depth: int, trees: int = ROUNDS) -> np.ndarray:
        config = FAMILY.complete(
            {"depth": depth, "trees": trees, "learning_rate": RATE, "patience": trees}
        )
        return FAMILY.fit([config], sample, workspace, None).predict(features)[0]

    def expert(depth: int) -> np.ndarray:
        stopping = {
            "evals": [(matrices[1], "held")],
            "early_stopping_rounds": ROUNDS,
            "verbose_eval": False,
        }
        booster = xgboost.train(start | {"max_depth": depth}, matrices[0], ROUNDS, **stopping)
        return booster.inplace_predict(features, iteration_range=(0, booster.best_iteration + 1))

    def usual(depth: int) -> np.ndarray:
        model = xgboost.XGBRegressor(
            n_estimators=ROUNDS, max_depth=depth, early_stopping_rounds=ROUNDS, **start
        )
        model.fit(
            train.features, train.returns, eval_set=[(held.features, held.returns)], verbose=False
        )
        return model.predict(features)

    with one_core():
        our_setup, _ = timed(ours, 1, 1)
        expert_setup, matrices = timed(quantise)
        shared, separate = count_rounds(sample, workspace)
        our_times, expert_times, usual_times, gap = [], [], [], 0.0
        for repeat in range(REPEATS):
            mine, theirs = zip(*((timed(ours, d), timed(expert, d)) for d in DEPTHS), strict=True)
            whole, forecast = timed(usual, DEPTHS[repeat])
            gaps = [m[1] - t[1] for m, t in zip(mine, theirs, strict=True)] + [
                forecast - mine[repeat][1]
            ]
            gap = max(gap, np.abs(gaps).max())
            for times, setup, runs, rounds in (
                (our_times, our_setup, mine, shared),
                (expert_times, expert_setup, theirs, shared),
                (usual_times, len(GRID) * (whole - theirs[repeat][0]), theirs, separate),
            ):
                times.append(
                    setup
                    + sum(rounds[d] * r[0] / ROUNDS for d, r in zip(DEPTHS, runs, strict=True))
                )
    compare("XGBRegressor per configuration", usual_times, our_times, 2)
    compare("xgboost.train on a shared matrix, with prefixes", expert_times, our_times, 1)
    print(f"{shared.total():,.0f} rounds; largest difference in a forecast: {gap:.1e}")
