"""`design.features`: each set gives what a model with only those features does, for less work."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.models.linear import moments
from hyperlens.models.trees import shared_bins
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import prepare, run_backtest, run_prediction
from hyperlens_dashboards.report import render_report
from tests.helpers import from_month, market, pending_tasks, recording, study_of
from tests.models.test_contract import with_another_future
from tests.prediction.helpers import before, staying
from tests.prediction.test_next_step import assert_same

FRAME = staying(market(firms=40, months=45), "2003-05")
SETS = {"all": "all", "few": ["c3", "c1", "industry"], "other <b>": ["c3", "c4"]}
MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "forest": {"family": "forest", "grid": {"trees": 4, "features": [1, 5]}},
    "xgboost": {"family": "xgboost", "grid": {"trees": 5, "subsample": [0.5, 1]}},
    "lightgbm": {"family": "lightgbm", "grid": {"trees": 5, "loss": "rank"}},
    "search": {"family": "ridge", "search": {"trials": 3, "space": {"alpha": [0.01, 1]}}},
}
BOTH = {"both": {"family": "ensemble", "members": ["lasso", "forest"]}}


def study(models=MODELS | BOTH, sets=SETS, **design):
    return study_of(models) | {"design": {"features": sets} | design}


def pick(results, model, name=None):
    return results.forecasts(model, validation=6, design=name and {"features": name})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    explained = study() | {"explain": {"models": "forest"}}
    return run_backtest(explained, FRAME, tmp_path_factory.mktemp("sets"))


@pytest.mark.parametrize("name", list(SETS)[1:])
def test_a_set_equals_models_that_have_only_its_features(results, name, tmp_path):
    own = {model: keys | {"features": SETS[name]} for model, keys in MODELS.items()}
    alone = run_backtest(study_of(own | BOTH), FRAME, tmp_path)
    for model in own | BOTH:
        assert_frame_equal(pick(results, model, name), pick(alone, model), abs_tol=1e-8, rel_tol=0)
        assert not pick(results, model, name).equals(pick(results, model, "all"))
    for table, column in (("novelty", "information"), ("selected", "nonzero_count")):
        ours = results.table(table).filter(feature_set=pl.lit(name))[column]
        assert ours.to_list() == pytest.approx(alone.table(table)[column].to_list(), abs=1e-9)


@pytest.mark.slow
def test_the_sets_are_a_fork_beside_a_forests_own_hyperparameter(results):
    configs = results.table("configs").filter(model="forest")
    assert configs["feature_set", "features"].rows() == [(s, n) for s in SETS for n in (1, 5)]
    assert "feature_set" in results.table("forks")["choice"]
    assert "feature_set" in results.table("importance")["hyperparameter"]
    explained = results.table("feature_importance").filter(feature_set=pl.lit("few"))
    assert set(explained["feature"]) == set(SETS["few"])
    chosen = {"features": 1, "feature_set": "few"}
    assert results.forecasts("forest", config=chosen).equals(
        results.forecasts("forest", config={"features": 1}, design="features=few")
    )
    assert "other <b>" not in render_report(results)


def test_each_feature_is_binned_once_a_window_and_each_month_is_multiplied_once(
    tmp_path, monkeypatch
):
    def counted(module, name, size):
        sizes, work = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: sizes.append(size(*a)) or work(*a))
        return sizes

    binned = counted(shared_bins, "bin_features", lambda features, edges: len(edges))
    multiplied = counted(moments, "_cross_products", lambda rows, months: len(months))
    forest = {"family": "forest", "grid": {"trees": 2, "features": 1}}
    models = {"lasso": MODELS["lasso"], "xgboost": MODELS["xgboost"], "forest": forest}
    run_backtest(study_of(models), FRAME, tmp_path / "plain")
    plain, binned[:], multiplied[:] = (sum(binned), sum(multiplied)), [], []
    run_backtest(study(models), FRAME, tmp_path / "sets")
    assert (sum(binned), sum(multiplied)) == plain > (0, 0)


def test_a_task_of_several_sets_splits_into_halves_with_the_same_results(results, tmp_path):
    class Halving(recording([])):
        def run(self, tasks, *others):
            assert all(task.halves() for task in tasks)
            super().run([half for task in tasks for half in task.halves()], *others)

    halved = run_backtest(study({"xgboost": MODELS["xgboost"]}), FRAME, tmp_path, Halving)
    for name in SETS:
        assert pick(halved, "xgboost", name).equals(pick(results, "xgboost", name))


def test_a_grid_is_capped_by_its_widest_set(tmp_path, caplog):
    models = {"m": {"family": "pcr", "grid": {"components": [2, 5, 8]}}}
    (record,) = prepare(
        study(models, {"a": "c1", "b": ["c1", "c2", "c3"]}), FRAME, tmp_path
    ).plan.records
    assert [config.values["components"] for config in record.configs] == [2, 3]
    assert "in a set with fewer features than `components` asks for" in caplog.text


def test_a_study_that_gains_sets_keeps_its_fits_and_its_track_record(tmp_path):
    models, frame = {"lasso": MODELS["lasso"]}, before("2003-05", FRAME)
    run_prediction(study_of(models), frame, tmp_path)
    pending = [job for task in pending_tasks(study(models), frame, tmp_path) for job in task.jobs]
    # The lasso's validation is made again, for the criteria that waited for a design.
    assert {job.split.feature_set for job in pending if job.split.test} == {"few", "other <b>"}
    record = run_backtest(study(models), FRAME, tmp_path).table("track_record")
    assert record["month", "feature_set"].rows() == [("2003-05", "all")]


@pytest.mark.slow
def test_no_set_looks_ahead_and_predict_equals_the_later_backtest(results, tmp_path):
    changed = run_backtest(study(), with_another_future(FRAME, 6), tmp_path / "changed")
    request = PredictionRequest(design={"features": "few"})
    predicted = run_prediction(study(), before("2003-05", FRAME), tmp_path / "live", request)
    for model in MODELS | BOTH:
        assert_same(predicted.filter(model=model), pick(results, model, "few"), "2003-05")
        for name in SETS:
            one, other = (
                pick(each, model, name).filter(~from_month("2003-07"))["forecast"]
                for each in (results, changed)
            )
            np.testing.assert_array_equal(one, other)
    assert set(hyperlens.load(tmp_path / "live").predictions()["feature_set"]) == {"few"}


@pytest.mark.parametrize(
    ("sets", "model", "message"),
    [
        (["c1", "c2"], {}, "design.features: .* names no sets"),
        ({"a": []}, {}, "design.features.a: .* is no set of features"),
        ({"a": ["c1", "c1"]}, {}, "listed twice"),
        ({"a": ["c1", "volum"]}, {}, "design.features.a: .*no feature 'volum'.*'volume'"),
        ({"a": "c1"}, {"features": ["c2"]}, "models.m.features: none of these is in the set 'a'"),
    ],
)
def test_a_wrong_set_is_refused_before_any_fit(sets, model, message, tmp_path):
    with pytest.raises(InputError, match=message):
        prepare(study({"m": {"family": "ols"} | model}, sets), FRAME, tmp_path)


def test_an_external_column_keeps_the_name_feature_set_in_a_study_without_sets(tmp_path):
    given = FRAME.select(
        "id", "month", forecast=pl.col("size").log() / 1e3, feature_set=pl.lit("x")
    )
    models = {
        "m": {
            "family": "external",
            "path": pl.concat([given, given.with_columns(feature_set=pl.lit("y"))]),
        }
    }
    plain = study_of(models) | {"design": {"target": "rank"}}
    assert run_backtest(plain, FRAME, tmp_path).table("configs")["feature_set"].to_list() == [
        "x",
        "y",
    ]
    with pytest.raises(InputError, match=r"would clash with that of design\.features"):
        prepare(study(models), FRAME, tmp_path)
