from collections import Counter

import pytest

from hyperlens.engine import order
from hyperlens.engine.backlog import Backlog
from hyperlens.runner import prepare
from tests.engine.test_backlog import Work
from tests.helpers import market, study_of

NETS = {"family": "network", "grid": {"preset": "paper", "layers": 2}}


@pytest.fixture
def tasks_of(tmp_path, monkeypatch):
    monkeypatch.setattr(order, "_SECONDS_WORTH_WATCHING", 0)
    return lambda model: prepare(
        study_of({"m": model}, refit_every=3), market(), tmp_path
    ).missing()


def finishing(tasks):
    """Each configuration as it finishes its last window, with the share of the cost spent."""
    left = Counter(job.key[0] for task in tasks for job in task.jobs)
    spent, total = 0, sum(task.cost for task in tasks)
    for task in tasks:
        spent += task.cost
        for job in task.jobs:
            left[job.key[0]] -= 1
            if not left[job.key[0]]:
                yield task.configs[job.config], spent / total


def test_first_fifth_of_a_grid_of_nets_is_balanced_and_the_rest_ends_together(tasks_of):
    finished = list(finishing(tasks_of(NETS)))
    early = [config for config, spent in finished if spent < 0.3]
    assert (len(finished), len(early)) == (96, 20)
    for name in ("activation", "loss", "learning_rate", "l1"):
        counts = Counter(config[name] for config in early)
        assert len(counts) == len({config[name] for config, _ in finished})
        assert max(counts.values()) - min(counts.values()) <= 1
    assert min(spent for _, spent in finished[20:]) > 0.9


def test_preview_is_left_out_where_it_would_repeat_shared_work(tasks_of):
    assert not any(task.is_preview for task in tasks_of({"family": "forest", "grid": "paper"}))


def test_configurations_that_share_nothing_finish_in_a_balanced_order(tasks_of):
    grid = {"max_depth": [1, 2, 3, 4], "min_samples_leaf": [1, 10, 100, 200]}
    tree = {"estimator": "sklearn.tree.DecisionTreeRegressor"}
    configs = [c for c, _ in finishing(tasks_of({"family": "sklearn", "grid": tree | grid}))]
    for count in (4, 8, 12):
        for name, values in grid.items():
            assert Counter(c[name] for c in configs[:count]) == dict.fromkeys(values, count // 4)


def test_long_tasks_start_first_but_for_those_that_are_all_but_free():
    costs = [0.1, *[3, 2] * 10, 20, 30]
    backlog = Backlog([Work(cost) for cost in costs], "cpu")
    backlog.resize(2)
    assert [task.cost for task in backlog.tasks] == [0.1, 30, 20, *[3, 2] * 10]
