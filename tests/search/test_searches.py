from dataclasses import replace

import optuna
import polars as pl
import pytest
import xgboost
from polars.testing import assert_frame_equal

from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.runner import run_backtest
from hyperlens.search.export import export_searches
from tests.helpers import market, study_of

FRAME = market(firms=80, months=48, signal=5)
RATES = {"learning_rate": {"low": 0.001, "high": 0.3, "log": True}}
SEARCHES = {
    "enet": ({}, {"alpha": {"low": 1e-5, "high": 0.1, "log": True}, "intercept": ["free", "none"]}),
    "forest": ({"trees": 5}, {"depth": {"low": 1, "high": 6}, "features": {"low": 1, "high": 99}}),
    "xgboost": ({"trees": 60}, RATES | {"depth": {"low": 1, "high": 4}}),
    "network": (
        {"epochs": 10, "batch_size": 1000, "layers": 1},
        RATES | {"activation": ["relu", "tanh"]},
    ),
}


def searched(tmp_path, family, fixed, space, trials=20, **options):
    model = {
        "family": family,
        "grid": fixed,
        "search": {"trials": trials, "space": space} | options,
    }
    return run_backtest(study_of({"m": model}), FRAME, tmp_path)


def spy_on(monkeypatch, name):
    family, groups = FAMILIES[name], []

    def fit(configs, *rest):
        groups.append(list(configs))
        return family.fit(configs, *rest)

    monkeypatch.setitem(BUILT_IN, name, replace(family, fit=fit))
    return groups


@pytest.mark.slow
@pytest.mark.parametrize("family", SEARCHES)
def test_search_picks_its_best_trial_and_forecasts_as_a_grid_of_that_point_would(tmp_path, family):
    fixed, space = SEARCHES[family]
    results = searched(tmp_path / "search", family, fixed, space)
    trials, chosen = results.table("trials"), results.table("selected").row(0, named=True)
    best = (
        trials.filter(state="complete")
        .sort("validation_mse", maintain_order=True)
        .row(0, named=True)
    )
    assert trials["trial"].to_list() == list(range(20))
    assert [chosen[name] for name in (*space, "validation_mse")] == [
        best[name] for name in (*space, "validation_mse")
    ]
    point = {"family": family, "grid": fixed | {name: chosen[name] for name in space}}
    grid = run_backtest(study_of({"m": point}), FRAME, tmp_path / "grid")
    assert_frame_equal(
        results.forecasts("m", validation=6), grid.forecasts("m", validation=6), abs_tol=1e-6
    )
    assert grid.table("selected")["validation_mse"][0] == pytest.approx(
        chosen["validation_mse"], rel=1e-5
    )


@pytest.mark.parametrize("family", ["xgboost", "network"])
@pytest.mark.slow
def test_pruning_gives_up_on_trials_unless_switched_off(tmp_path, family):
    on, off = (
        searched(tmp_path, family, *SEARCHES[family], 30, pruning=flag).table("trials")
        for flag in (True, False)
    )
    assert set(on["state"]) == {"complete", "pruned"}
    assert set(off["state"]) == {"complete"}
    # Up to the first pruned trial the two searches are the same, and that one was cut short.
    first = on.filter(state="pruned")["trial"][0]
    assert on["learning_rate"][first] == off["learning_rate"][first]
    assert on["validation_mse"][first] >= off["validation_mse"][first]


def test_repeated_proposal_is_not_fitted_twice_and_the_matrix_is_quantised_once(
    tmp_path, monkeypatch
):
    groups, built, original = spy_on(monkeypatch, "xgboost"), [], xgboost.QuantileDMatrix
    monkeypatch.setattr(
        xgboost, "QuantileDMatrix", lambda *a, **k: built.append(1) or original(*a, **k)
    )
    trials = searched(tmp_path, "xgboost", {"trees": 3}, {"depth": [1, 2, 3]}).table("trials")
    assert (len(groups), trials["repeat_of"].count(), len(built)) == (3, 17, 1)
    assert trials.group_by("depth").agg(pl.n_unique("validation_mse"))["validation_mse"].max() == 1


def test_network_proposals_train_as_stacks(tmp_path, monkeypatch):
    groups = spy_on(monkeypatch, "network")
    searched(tmp_path, "network", {"epochs": 1}, RATES, 25)
    assert [len(group) for group in groups] == [10, 10, 5]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["xgboost", "network"])
@pytest.mark.parametrize("space", ["wide", "baseline", "narrow"])
def test_presets_run(tmp_path, family, space):
    fixed = {"trees": 3} if family == "xgboost" else {"epochs": 1}
    results = searched(tmp_path, family, fixed, space, 12)
    assert set(results.table("trials")["state"]) == {"complete"}
    assert results.table("validated")["status", "method"].row(0) == ("ok", "uniform")


def test_outcome_depends_on_the_seed_and_not_on_the_order_of_lines(tmp_path):
    space = SEARCHES["enet"][1]
    first = searched(tmp_path / "a", "enet", {}, space).table("trials")
    assert first.equals(
        searched(tmp_path / "b", "enet", {}, dict(reversed(space.items()))).table("trials")
    )
    reseeded = study_of({"m": {"family": "enet", "search": {"trials": 20, "space": space}}}) | {
        "seed": 1
    }
    assert not first.equals(run_backtest(reseeded, FRAME, tmp_path / "c").table("trials"))


@pytest.mark.slow
def test_export_holds_every_trial(tmp_path):
    results = searched(tmp_path, "xgboost", {"trees": 40}, "baseline", prior="paper")
    export_searches(results.details.searches(), tmp_path / "optuna.db")
    study = optuna.load_study(
        study_name="m, 2003-01, 6 months", storage=f"sqlite:///{tmp_path}/optuna.db"
    )
    exported = [
        (t.params["depth"], t.params["learning_rate"], t.value, t.state.name.lower())
        for t in study.trials
    ]
    assert (
        exported
        == results.table("trials")["depth", "learning_rate", "validation_mse", "state"].rows()
    )
