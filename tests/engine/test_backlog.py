from dataclasses import dataclass

import pytest
from polars.testing import assert_frame_equal

from hyperlens.engine import backlog as module
from hyperlens.engine.backlog import Backlog, split_for
from hyperlens.models.registry import BUILT_IN
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, running_only, study_of

GRIDS = {
    "lightgbm": {"trees": [2, 9], "leaves": [2, 6], "loss": ["mse", "rank"], "subsample": 0.5},
    "xgboost": {"trees": [3, 9], "depth": [1, 3], "subsample": [0.5, 1], "learning_rate": 0.01},
    "forest": {"trees": [30, 90], "depth": [1, 2, 6], "features": 2},
    "network": {
        "activation": ["relu", "linear"],
        "batch_norm": [False, True],
        "dropout": [0, 0.2],
        "loss": ["mse", "huber"],
        "epochs": 3,
    },
}


@dataclass(frozen=True)
class Work:
    cost: float
    gpu_library: str | None = None
    kind: str = "work"
    stays_on_gpu: bool = False

    def halves(self):
        return [Work(self.cost / 2, self.gpu_library)] * 2


def drain(take):
    return [task.cost for task in iter(take, None)]


def mixed(device):
    return Backlog([Work(9, "torch"), Work(8), Work(7, "torch"), Work(1), Work(1, "torch")], device)


def test_without_gpus_cpus_take_everything_in_order():
    for backlog in (mixed("auto"), mixed("cpu")):
        assert drain(lambda b=backlog: b.for_cpu(0)) == [9, 8, 7, 1, 1]
    assert mixed("cpu").for_gpu() is None


def test_gpus_start_with_the_dearest_and_idle_cpus_help_with_the_cheapest_unless_cuda_is_asked():
    auto, cuda = mixed("auto"), mixed("cuda")
    assert (auto.for_gpu().cost, drain(lambda: auto.for_cpu(1))) == (9, [8, 1, 1, 7])
    assert (drain(lambda: cuda.for_cpu(1)), drain(cuda.for_gpu)) == ([8, 1], [9, 7, 1])


def test_cpus_leave_a_fast_gpu_the_tasks_that_it_would_finish_sooner():
    backlog = Backlog([Work(10, "torch")] * 30, "auto")
    backlog.finish(Work(10), 0.5, on_gpu=True)
    # With 19 waiting, the GPU ends its present task and all of them in the 10 s of one on a CPU.
    assert (len(drain(lambda: backlog.for_cpu(1))), len(backlog)) == (12, 18)


def test_tasks_are_split_as_the_cluster_grows_but_not_into_crumbs():
    backlog = Backlog([Work(64), Work(16)], "auto")
    for workers, costs in ((1, [64, 16]), (2, [32, 32, 16]), (8, [8] * 10), (999, [2] * 40)):
        backlog.resize(workers)
        assert (sorted(task.cost for task in backlog.tasks)[::-1], backlog.count) == (
            costs,
            len(costs),
        )


def test_stacks_stay_whole_for_a_gpu():
    backlog = Backlog([Work(64, "torch"), Work(64, "xgboost")], "auto")
    backlog.resize(4, gpu_slots=1)
    assert [task.cost for task in backlog.tasks] == [64, 32, 32]


def test_boosting_is_split_between_its_runs_and_never_within_one(tmp_path):
    study = study_of({"m": {"family": "xgboost", "grid": "paper"}}, refit_every=24)
    (task,) = prepare(study, market(firms=2000), tmp_path).missing()
    parts = split_for([task], 1000)
    runs = [{(c["depth"], c["learning_rate"]) for c in part.configs} for part in parts]
    assert (len(parts) > 1, sum(map(len, runs))) == (True, 28)
    assert sorted(job.key for p in parts for job in p.jobs) == sorted(j.key for j in task.jobs)


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in BUILT_IN if BUILT_IN[name].divisible])
def test_split_tasks_give_the_same_results_to_the_last_bit(family, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_SHORTEST_TO_SPLIT", 0)
    monkeypatch.setattr("hyperlens.fitting.tasks._WORTH_SPLITTING", 1)
    study = study_of({"m": {"family": family, "grid": GRIDS[family]}}, validation=[6, 12])
    whole = run_backtest(study, market(), tmp_path / "a")
    split = run_backtest(
        study, market(), tmp_path / "b", running_only(lambda tasks: split_for(tasks, 1000))
    )
    files = [len(list(results.path.glob("scores/*"))) for results in (whole, split)]
    assert files[1] >= 4 * files[0]
    for table in ("configs", "validated", "portfolios"):
        assert_frame_equal(split.table(table), whole.table(table), check_exact=True)


def test_idle_cpu_leaves_a_task_that_must_stay_on_the_gpu():
    for stays in (False, True):
        backlog = Backlog([Work(1, "torch", stays_on_gpu=stays)] * 9, "auto")
        assert (backlog.for_cpu(gpu_slots=1) is None) == stays
    assert backlog.for_cpu(gpu_slots=0) is not None
