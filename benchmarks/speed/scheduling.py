"""Ray Tune with 64 logical workers and units that sleep: how busy they stay as units get shorter,
and what splitting groups saves when there are more workers than units. For that, XGBoost's grid on
eight windows of the paper's design sleeps in proportion to its estimated time. It needs 12 GB."""

import tempfile

import numpy as np

from benchmarks.common import market, study_of
from benchmarks.speed.sleeping import Sleeper, sleep_through
from hyperlens.engine.backlog import in_order
from hyperlens.runner import prepare

WORKERS, LONGEST = 64, 40.0


def busy_workers() -> None:
    lengths = {8.0: 4, 2.0: 10, 1.0: 20, 0.25: 20}  # Seconds, and units for each worker.
    units = [Sleeper(cost) for cost, count in lengths.items() for _ in range(count * WORKERS)]
    costs, starts, ends, _ = sleep_through(units, WORKERS, market(20, 276))
    for cost in lengths:
        first, last = np.sort(starts[costs == cost])[[WORKERS, -1]]
        slept = (np.clip(ends, first, last) - np.clip(starts, first, last)).sum()
        print(f"units of {cost:g} s: workers {slept / (last - first) / WORKERS:.0%} busy")


def splitting() -> None:
    study = study_of({"m": {"family": "xgboost", "grid": "paper"}}, 1250, 540, validation=[24])
    with tempfile.TemporaryDirectory() as folder:
        units = in_order(prepare(study, None, folder).missing())[:8]
    scale = LONGEST / max(unit.cost for unit in units)
    for name, workers in (("whole", len(units)), ("split", WORKERS)):
        sleepers = [Sleeper.like(unit, scale) for unit in units]
        if name == "whole":  # More workers than units would only idle.
            sleepers = [Sleeper(sleeper.cost) for sleeper in sleepers]
        _, starts, ends, _ = sleep_through(sleepers, workers, market(20, 276))
        print(f"{name}: {len(ends)} units in {ends.max() - starts.min():.1f} s")


def main() -> None:
    busy_workers()
    splitting()
