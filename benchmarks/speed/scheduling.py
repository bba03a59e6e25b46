"""Ray Tune with 64 logical workers and tasks that sleep: how busy they stay as tasks get shorter,
and what splitting groups saves when there are more workers than tasks. For that, XGBoost's grid on
eight windows of the paper's design sleeps in proportion to its estimated time. It needs 12 GB."""

import tempfile

import numpy as np

from benchmarks.common import market, study_of
from benchmarks.speed.sleeping import Sleeper, sleep_through
from hyperlens.runner import prepare

WORKERS, LONGEST = 64, 40.0


def busy_workers() -> None:
    lengths = {8.0: 4, 2.0: 10, 1.0: 20, 0.25: 20}  # Seconds, and tasks for each worker.
    tasks = [Sleeper(cost) for cost, count in lengths.items() for _ in range(count * WORKERS)]
    costs, starts, ends, _ = sleep_through(tasks, WORKERS, market(20, 276))
    for cost in lengths:
        first, last = np.sort(starts[costs == cost])[[WORKERS, -1]]
        slept = (np.clip(ends, first, last) - np.clip(starts, first, last)).sum()
        print(f"tasks of {cost:g} s: workers {slept / (last - first) / WORKERS:.0%} busy")


def splitting() -> None:
    study = study_of({"m": {"family": "xgboost", "grid": "paper"}}, 1250, 540, validation=[24])
    with tempfile.TemporaryDirectory() as folder:
        tasks = prepare(study, None, folder).missing()[:8]
    scale = LONGEST / max(task.cost for task in tasks)
    for name, workers in (("whole", len(tasks)), ("split", WORKERS)):
        sleepers = [Sleeper.like(task, scale) for task in tasks]
        if name == "whole":  # More workers than tasks would only idle.
            sleepers = [Sleeper(sleeper.cost) for sleeper in sleepers]
        _, starts, ends, _ = sleep_through(sleepers, workers, market(20, 276))
        print(f"{name}: {len(ends)} tasks in {ends.max() - starts.min():.1f} s")


def main() -> None:
    busy_workers()
    splitting()
