from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.runner import run_backtest
from tests.helpers import from_month, market, pending_tasks, study_of

FRAME = market()


def lasso(*alphas, **schedule):
    return study_of({"m": {"family": "lasso", "grid": {"alpha": list(alphas)}}}, **schedule)


def refits_of(tasks):
    return {job.split.refit // 12 for task in tasks for job in task.jobs}


def test_adding_a_grid_value_fits_only_the_new_configuration(tmp_path):
    run_backtest(lasso(0.001, 0.01), FRAME, tmp_path / "a")
    assert pending_tasks(lasso(0.01, 0.001), FRAME, tmp_path / "a") == []
    wider = lasso(0.0001, 0.001, 0.01)
    pending = pending_tasks(wider, FRAME, tmp_path / "a")
    assert {config["alpha"] for task in pending for config in task.configs} == {0.0001}
    assert_frame_equal(
        *(run_backtest(wider, FRAME, tmp_path / out).table("configs") for out in "ab")
    )


def test_appended_months_fit_only_the_new_refits_even_if_they_bring_an_industry(tmp_path):
    novel = pl.when(from_month("2004-02")).then(pl.lit("AI")).otherwise("industry")
    run_backtest(lasso(0.001), FRAME.filter(~from_month("2004-01")), tmp_path)
    assert refits_of(pending_tasks(lasso(0.001), FRAME.with_columns(industry=novel), tmp_path)) == {
        2004
    }


@pytest.mark.slow
@pytest.mark.parametrize("column", ["return", "c1"])
def test_changed_data_is_noticed_and_never_mixed_with_old_results(tmp_path, caplog, column):
    one_cell = (pl.col("month") == "2004-03") & (
        pl.col("id") == FRAME.filter(month="2004-03")["id"][0]
    )
    changed = FRAME.with_columns(
        pl.when(one_cell).then(9).otherwise(column).cast(FRAME[column].dtype).alias(column)
    )
    before = run_backtest(lasso(0.0001), FRAME, tmp_path / "a").table("configs")
    assert refits_of(pending_tasks(lasso(0.0001), changed, tmp_path / "a")) == {2004}
    assert "data has changed" in caplog.text
    rerun, fresh = (
        run_backtest(lasso(0.0001), changed, tmp_path / out).table("configs") for out in "ab"
    )
    assert rerun.equals(fresh)
    assert not rerun.equals(before)


def test_another_seed_or_algorithm_version_reuses_nothing(tmp_path, monkeypatch):
    everything = len(pending_tasks(lasso(0.001), FRAME, tmp_path))
    run_backtest(lasso(0.001), FRAME, tmp_path)
    assert len(pending_tasks(lasso(0.001) | {"seed": 1}, FRAME, tmp_path)) == everything
    monkeypatch.setitem(BUILT_IN, "lasso", replace(FAMILIES["lasso"], version=99))
    assert len(pending_tasks(lasso(0.001), FRAME, tmp_path)) == everything


@pytest.mark.slow
def test_paper_forests_are_five_fits_a_window_and_the_dearest_go_first(tmp_path):
    study = study_of({"m": {"family": "forest", "grid": "paper"}}, validation=[12])
    tasks = pending_tasks(study, market(characteristics=80), tmp_path)
    # Two refits, but the second one's validation window is the first one's fixed window.
    assert [len(task.configs) for task in tasks] == [15] * 5 * 3
    dear = [task.cost for task in tasks]
    assert dear == sorted(dear, reverse=True)
    study["models"]["quick"] = {"family": "ols"}
    both = pending_tasks(study, market(characteristics=80), tmp_path)
    assert [task.kind for task in both[:3]] == ["ols"] * 3
    assert [task.cost for task in both[3:]] == dear


def test_features_above_the_panels_width_are_capped_and_merged(tmp_path, caplog):
    study = study_of({"m": {"family": "forest", "grid": {"trees": 2, "features": [3, 50, 70]}}})
    assert run_backtest(study, FRAME, tmp_path).table("configs")["features"].to_list() == [3, 11]
    assert "features 50, 70 capped at the 11 features" in caplog.text


@pytest.mark.slow
def test_models_own_features_equal_a_panel_of_only_those(tmp_path):
    own = study_of(
        {"ols": {"family": "ols", "features": ["industry", "c3"]}, "whole": {"family": "ols"}}
    )
    first, second = (
        run_backtest(own, FRAME, tmp_path / "a"),
        run_backtest(study_of(data={"features": ["c3"]}), FRAME, tmp_path / "b"),
    )
    assert_frame_equal(first.forecasts("ols"), second.forecasts("ols"))
    assert not first.forecasts("ols").equals(first.forecasts("whole"))
    with pytest.raises(InputError, match=r"no feature 'c33'. Did you mean 'c3'"):
        pending_tasks(
            study_of({"m": {"family": "ols", "features": ["c33"]}}), FRAME, tmp_path / "c"
        )


@pytest.mark.slow
def test_failed_configuration_is_recorded_never_selected_and_retried(tmp_path, monkeypatch):
    family, study = FAMILIES["lasso"], lasso(0.0001, 0.001, 0.01)

    def fragile(configs, *rest):
        if any(config["alpha"] == 0.001 for config in configs):
            raise MemoryError("no room")
        return family.fit(configs, *rest)

    with monkeypatch.context() as patch:
        patch.setitem(BUILT_IN, "lasso", replace(family, fit=fragile))
        results = run_backtest(study, FRAME, tmp_path)
    assert results.table("configs")["status", "message"].rows() == [
        ("ok", None),
        ("failed", "MemoryError: no room"),
        ("ok", None),
    ]
    assert 0.001 not in results.table("selected")["alpha"]
    assert set(run_backtest(study, FRAME, tmp_path).table("configs")["status"]) == {"ok"}


@pytest.mark.slow
def test_diverged_configuration_is_a_result_and_is_never_selected(tmp_path):
    models = {
        "some": {"family": "network", "grid": {"learning_rate": [1e30, 1e3, 0.01], "epochs": 2}},
        "whole": {"family": "xgboost", "grid": {"learning_rate": 1e9}},
    }
    results = run_backtest(study_of(models), FRAME, tmp_path)
    assert results.table("configs")["status"].to_list() == [
        "diverged",
        "diverged",
        "ok",
        "diverged",
    ]
    assert results.table("validated")["status"].to_list() == ["ok", "failed"]
    assert results.table("selected")["learning_rate"].to_list() == [0.01, 0.01, None, None]
    assert results.table("summary")["diverged"].to_list() == [2, 1]
    assert pending_tasks(study_of(models), FRAME, tmp_path) == []


def test_test_months_without_rows_are_left_out_of_the_averages(tmp_path):
    gapped = FRAME.filter(pl.col("month") != "2003-02")
    assert run_backtest(study_of(), gapped, tmp_path).validate("ols", 6).cssed["month"].head(
        2
    ).to_list() == ["2003-01", "2003-03"]
