import pytest

from hyperlens.engine.budget import clock_seconds, sizes_within
from hyperlens.engine.estimate import Calibration, wall_seconds
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, study_of

FRAME = market()
MODELS = {
    "ridge": {"family": "ridge", "grid": {"alpha": [0.1, 1, 10]}},
    "shallow": {"family": "network", "grid": {"preset": "paper", "layers": 1}},
    "deep": {"family": "network", "grid": {"preset": "paper", "layers": 5}},
    "search": {"family": "network", "search": {"space": "baseline", "trials": 1000}},
}


class SlowMachine(Calibration):
    """It takes a multiple of each task's nominal cost, so that no test depends on the clock."""

    def seconds(self, task):
        return 1000 * task.cost


def sizes_for(prepared, seconds):
    return sizes_within(seconds, 2, prepared.plan, prepared.stored(), SlowMachine(prepared.matrix))


def seconds_of(prepared):
    tasks = prepared.missing()
    total = sum(task.cost for task in tasks)
    return wall_seconds(SlowMachine(prepared.matrix).pieces(tasks, 2, total), 2)


def test_study_with_the_suggested_sizes_fits_the_time_and_uses_most_of_it(tmp_path):
    prepared = prepare(study_of(MODELS), FRAME, tmp_path)
    limit = seconds_of(prepared) / 4
    sizes = sizes_for(prepared, limit)
    models = {name: MODELS[name] | {"sample": sizes[name].count} for name in ("shallow", "deep")}
    models["search"] = MODELS["search"] | {
        "search": {"space": "baseline", "trials": sizes["search"].count}
    }
    suggested = prepare(study_of(MODELS | models), FRAME, tmp_path)
    assert 0.85 * limit < seconds_of(suggested) < 1.01 * limit
    assert sizes["ridge"].count == 3
    assert sizes["deep"].count < sizes["shallow"].count < 96
    assert sum(sizes["deep"].seconds) == pytest.approx(sum(sizes["shallow"].seconds), rel=0.25)


def test_ample_time_keeps_all_and_too_little_gives_the_smallest_useful_sizes(tmp_path):
    models = MODELS | {"deep": MODELS["deep"] | {"sample": 10}}
    prepared = prepare(study_of(models), FRAME, tmp_path)
    assert [size.count for size in sizes_for(prepared, 1e12).values()] == [3, 96, 96, 1000]
    smallest = sizes_for(prepared, 1)
    assert [size.count for size in smallest.values()] == [3, 8, 8, 20]
    assert clock_seconds(smallest, 2) > 1


def test_stored_fits_are_free(tmp_path):
    grid = {"alpha": {"geomspace": [0.001, 1, 4]}, "l1_ratio": {"linspace": [0.2, 0.8, 5]}}
    search = {"trials": 30, "space": {"alpha": {"low": 0.1, "high": 1}}}
    models = {
        "grid": {"family": "enet", "grid": grid, "sample": 13},
        "search": {"family": "ridge", "search": search},
    }
    run_backtest(study_of(models), FRAME, tmp_path)
    sizes = sizes_for(prepare(study_of(models), FRAME, tmp_path), 1)
    assert [(size.count, size.seconds) for size in sizes.values()] == [(13, []), (30, [])]
