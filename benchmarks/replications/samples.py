"""What a balanced fifth of each whole grid would have said, under each of many seeds.

Run it on a study folder with one design and validation length:
python -m benchmarks.replications.samples DIR MODEL...
"""

import itertools
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.metrics import SERIES
from hyperlens.spec.sampling import balanced_order
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.resampling import resamples
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.grid import Grid, grids
from hyperlens.tables.sensitivity.hyperparameters import median_bounds
from hyperlens.tables.sensitivity.importance import grid_importance, leading_share

SEEDS = 500
METRICS = ("r2_oos", "r2_from_selection")


def part_of(grid: Grid, seed: int, share: float) -> Grid:
    configs = [dict(zip(grid.levels, places, strict=True)) for places in grid.places.tolist()]
    rows = sorted(itertools.islice(balanced_order(configs, seed), round(share * grid.configs)))
    parts = {name: getattr(grid, name)[rows] for name in (*SERIES, "places", "status")}
    return replace(grid, **parts, configs=len(rows))


def importance(grid: Grid, metric: str) -> dict[str, Row]:
    rows = grid_importance(grid, metric)
    return {row["hyperparameter"]: row for row in rows if row["hyperparameter"] in grid.levels}


def leader(rows: dict[str, Row]) -> str | None:
    return max(rows, key=lambda name: rows[name]["rank_share"], default=None)


def print_importance(grid: Grid, fifths: list[Grid], metric: str) -> None:
    exact, estimates = importance(grid, metric), [importance(fifth, metric) for fifth in fifths]
    covered = [
        row["rank_share_low"] <= exact[name]["rank_share"] <= row["rank_share_high"]
        for rows in estimates
        for name, row in rows.items()
    ]
    shares = ", ".join(f"{name} {row['rank_share']:.0%}" for name, row in exact.items())
    same = np.mean([leader(rows) == leader(exact) for rows in estimates])
    print(f"  {metric}: {shares}. The same leader in {same:.1%} of seeds, target 90%")
    print(f"    shares covered: {np.mean(covered):.1%}, claimed 90%")


def print_medians(grid: Grid, fifths: list[Grid], metric: str) -> None:
    values, covered, claimed = grid.values(metric), [], []
    for fifth in fifths:
        known = fifth.values(metric)
        for axis, levels in enumerate(grid.levels.values()):
            for level in range(len(levels)):
                median = np.median(values[(grid.places[:, axis] == level) & np.isfinite(values)])
                if bounds := median_bounds(fifth, known, {axis: level}):
                    covered.append(bounds["median_low"] <= median <= bounds["median_high"])
                    claimed.append(bounds["confidence"])
    print(f"    medians covered: {np.mean(covered):.1%}, claimed {np.mean(claimed):.1%}")


def print_scorecard(grid: Grid, fifths: list[Grid], weights: FloatArray) -> None:
    """The scorecard names a leader only if it leads in nine resamples of ten."""
    exact, named = leader(importance(grid, METRICS[1])), Counter[str]()
    for fifth in fifths:
        name = leader(importance(fifth, METRICS[1]))
        is_named = name is not None and leading_share(fifth, name, weights) >= 0.9
        named["none" if not is_named else "the same" if name == exact else "another"] += 1
    print("  matters_most:", ", ".join(f"{k} {n / len(fifths):.1%}" for k, n in named.items()))


def main(folder: str, *models: str) -> None:
    study = StoredStudy(StudyFolder(Path(folder)))
    for model in models:
        grid = grids(study)[model]
        fifths, halves = ([part_of(grid, s, share) for s in range(SEEDS)] for share in (0.2, 0.5))
        print(f"{model}: {fifths[0].configs} of {grid.configs} configurations")
        for metric in METRICS:
            print_importance(grid, fifths, metric)
            print_medians(grid, fifths, metric)
        print_scorecard(grid, fifths, resamples(study)[:200])
        print(f"{model}: {halves[0].configs} of them")
        print_importance(grid, halves, METRICS[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
