import json
import os
from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.engine.backlog import Backlog
from hyperlens.engine.inline import InlineExecutor
from hyperlens.fitting import shared_search
from hyperlens.fitting.shared_search import SearchPart
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, study_of

NETWORK = FAMILIES["network"]
SEARCH = {
    "family": "network",
    "grid": {"layers": 1, "epochs": 12, "seeds": 2},
    "search": {"trials": 25, "space": "wide"},
}
STUDY = study_of({"wide": SEARCH}, refit_every=24)


def fitting_with(monkeypatch, watch):
    """Make the search look so slow that it is shared, and show `watch` each group that it fits."""

    def fit(configs, *others):
        watch(configs)
        return NETWORK.fit(configs, *others)

    slow = replace(NETWORK, fit=fit, cost=lambda *size: 1e5 * NETWORK.cost(*size))
    monkeypatch.setitem(BUILT_IN, "network", slow)


def stored(results):
    scores = pl.read_parquet(results.path / "scores").drop("seconds")
    return scores, json.loads(scores["details"].item())["trials"]


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"design": {"select_by": "rank_ic"}}])
def test_shared_search_is_the_same_to_the_last_bit_and_fits_only_its_winner_twice(
    design, tmp_path, monkeypatch
):
    fitted, tasks_run = [], []
    fitting_with(monkeypatch, fitted.extend)

    class LastFirst(InlineExecutor):
        def run(self, tasks, verb, what, receive):
            backlog = Backlog(tasks, "cpu")
            backlog.resize(3)
            while waiting := list(iter(lambda: backlog.for_cpu(0), None)):
                tasks_run.extend(waiting)
                is_shared = isinstance(waiting[0], SearchPart)
                super().run(waiting[::-1], verb, what, backlog.follow_up if is_shared else receive)
            assert backlog.count == len(tasks_run)

    alone, trials = stored(run_backtest(STUDY | design, market(), tmp_path / "a"))
    assert len(fitted) == 25
    shared, _ = stored(run_backtest(STUDY | design, market(), tmp_path / "b", LastFirst))
    assert_frame_equal(shared, alone, check_exact=True)
    rounds, parts = 3, 6
    assert (len(fitted), len(tasks_run)) == (25 + 25 + 1, rounds * parts + 1)
    assert ("pruned" in {trial["state"] for trial in trials}) == (not design)


@pytest.mark.slow
def test_ray_shares_a_search_and_outlives_a_dying_worker(tmp_path, monkeypatch):
    def watch(configs):
        has_begun = len(list(tmp_path.glob("fit-*"))) > 3
        (tmp_path / f"fit-{os.getpid()}-{configs[0]['l1']}").touch()
        if has_begun and not list(tmp_path.glob("death")):
            (tmp_path / "death").touch()
            os._exit(1)

    alone, _ = stored(run_backtest(STUDY, market(), tmp_path / "a"))
    fitting_with(monkeypatch, watch)
    shared, _ = stored(hyperlens.run(STUDY, market(), tmp_path / "b", cpus=2))
    assert_frame_equal(shared, alone, check_exact=True)
    workers = {path.name.split("-")[1] for path in tmp_path.glob("fit-*")}
    assert (len(workers) > 1, (tmp_path / "death").exists()) == (True, True)


def test_search_is_shared_only_if_workers_would_wait_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_search, "_SHORTEST_PART", 1e-9)
    boosting = {"family": "xgboost", "search": {"trials": 25, "space": "wide"}}
    seeds = SEARCH | {"grid": {}, "search": {"trials": 25, "space": {"seeds": [1, 2]}}}

    def is_shared(model, workers, refit_every):
        study = study_of({"m": model}, refit_every=refit_every)
        backlog = Backlog(prepare(study, market(), tmp_path).missing(), "cpu")
        backlog.resize(workers)
        return any(isinstance(task, SearchPart) for task in backlog.tasks)

    assert (is_shared(SEARCH, 2, 24), is_shared(SEARCH, 64, 3)) == (True, True)
    assert (is_shared(SEARCH, 1, 24), is_shared(SEARCH, 2, 3)) == (False, False)
    assert (is_shared(boosting, 64, 24), is_shared(seeds, 64, 24)) == (False, False)
