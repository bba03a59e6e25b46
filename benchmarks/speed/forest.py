"""The paper's 75 forests on one split. Time is linear in trees, so it is scaled up from a tenth of
our trees, from 4 of XGBoost's and (once, not per repeat) 1 of scikit-learn's, for each of the 25
pairs of depth and features. Binning counts once on each side; the libraries' forecasts do not."""

import numpy as np
import xgboost
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from benchmarks.common import REPEATS, compare, one_core, one_split, paper_grid, r2_percent, timed
from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Sample, Workspace
from hyperlens.models.registry import FAMILIES

FOREST, GRID = FAMILIES["forest"], paper_grid("forest")
SHAPES = sorted({(config["depth"], config["features"]) for config in GRID})
TREES = 30 + 100 + 500


def ours(sample: Sample, features: Array) -> float:
    workspace, tenth = Workspace(), paper_grid("forest", trees=[3, 10, 50])
    binning, _ = timed(
        FOREST.fit, [FOREST.complete({"trees": 1, "depth": 1})], sample, workspace, None
    )
    growing, _ = timed(
        lambda: [
            FOREST.fit([tenth[i] for i in group], sample, workspace, None).predict(features)
            for group in FOREST.groups(tenth)
        ]
    )
    return binning + 10 * growing


def forest_mode(matrix: xgboost.DMatrix, trees: int, depth: int, features: int) -> xgboost.Booster:
    shape = {
        "num_parallel_tree": trees,
        "max_depth": depth,
        "colsample_bynode": (features + 0.01) / 140,
    }
    return xgboost.train(
        shape | {"subsample": 0.632, "eta": 1, "lambda": 0, "nthread": 1}, matrix, 1
    )


def usual(sample: Sample) -> float:
    """What RandomForestRegressor does for each tree, without its checks of the input."""
    rows, seconds = len(sample.train.returns), 0.0
    for seed, (depth, features) in enumerate(SHAPES):
        weights = np.bincount(np.random.default_rng(seed).integers(0, rows, rows), minlength=rows)
        tree = DecisionTreeRegressor(max_depth=depth, max_features=features, random_state=seed)
        seconds += timed(
            tree.fit,
            sample.train.features,
            sample.train.returns,
            weights.astype(float),
            check_input=False,
        )[0]
    return TREES * seconds


def main() -> None:
    sample, features, returns = one_split()
    train, small = sample.train, FOREST.complete({"trees": 30, "depth": 4, "features": 3})
    with one_core():
        workspace = Workspace()
        seeds = [
            r2_percent(
                FOREST.fit([small], one_split(s)[0], workspace, None).predict(features)[0], returns
            )
            for s in range(10)
        ]
        binning, matrix = timed(xgboost.QuantileDMatrix, train.features, train.returns, nthread=1)
        our_times, expert_times = [], []
        for _ in range(REPEATS):
            our_times.append(ours(sample, features))
            growing = sum(timed(forest_mode, matrix, 4, *shape)[0] for shape in SHAPES)
            expert_times.append(binning + growing * TREES / 4)
        compare("scikit-learn", [usual(sample)], our_times, 150)
        compare("XGBoost's forest mode", expert_times, our_times, 4)
        library = RandomForestRegressor(30, max_depth=4, max_features=3, random_state=0)
        library.fit(train.features, train.returns)
        print(
            f"R² (%) of 30 trees, depth 4, 3 features: ours {np.mean(seeds):.3f} "
            f"(sd over 10 seeds {np.std(seeds, ddof=1):.3f}), "
            f"scikit-learn {r2_percent(library.predict(features), returns):.3f}, "
            "XGBoost "
            f"{r2_percent(forest_mode(matrix, 30, 4, 3).inplace_predict(features), returns):.3f}"
        )
