"""Estimators named by import path, and families that another package registers."""

import importlib
import re
import sys
from contextlib import nullcontext

import numpy as np
import pytest
import yaml
from lightgbm import LGBMRegressor
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.cli.check import show_check
from hyperlens.engine.versions import differences, version_reader
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import prepare, run_backtest
from hyperlens.spec.study import read_study
from tests.helpers import command, fit, install_example_family, market, sample_of, study_of

TREE = "sklearn.tree.DecisionTreeRegressor"
POISSON = "sklearn.linear_model.PoissonRegressor"  # It refuses negative returns.


def sklearn(grid, **keys):
    return study_of({"m": {"family": "sklearn", "grid": grid} | keys}, refit_every=24)


def test_lightgbm_gives_its_own_forecasts():
    sample, features, _ = sample_of(market(signal=5))
    values = {"n_estimators": 10, "num_leaves": 4, "colsample_bytree": 0.5}
    theirs = LGBMRegressor(**values, random_state=sample.seed, n_jobs=1)
    expected = theirs.fit(sample.train.features, sample.train.returns).predict(features)
    ours = fit("sklearn", sample, {"estimator": "lightgbm.LGBMRegressor"} | values)
    np.testing.assert_allclose(ours.predict(features)[0], expected, atol=1e-7)


def test_a_parameter_that_an_estimator_takes_as_a_keyword_reaches_it(caplog):
    sample, features, _ = sample_of(market(signal=5))
    grid = {"estimator": "lightgbm.LGBMRegressor", "n_estimators": 5, "verbose": -1}
    assert read_study(sklearn(grid | {"min_data_in_leaf": 300}), FAMILIES).models
    assert "'min_data_in_leaf' as a keyword" in caplog.text
    changes = {"min_data_in_leaf": 300}, {"min_child_samples": 300}, {}
    keyword, listed, neither = fit("sklearn", sample, *(grid | c for c in changes)).predict(
        features
    )
    assert keyword.tolist() == listed.tolist() != neither.tolist()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"grid": {"estimator": "lightgbm.LGBMRanker"}}, "LGBMRanker cannot be fitted.*group"),
        ({"grid": {"estimator": TREE, "max_depth": [-1, -3]}}, "cannot be fitted.*'max_depth'"),
        ({"grid": {"estimator": [TREE, POISSON]}}, "PoissonRegressor cannot be fitted"),
        (
            {"grid": {"estimator": POISSON}, "search": {"space": {"alpha": [0.1, 1]}}},
            "PoissonRegressor cannot be fitted",
        ),
        ({"grid": {"estimator": TREE, "max_depth": [-3, 1]}}, None),
        (
            {"grid": {"estimator": "sklearn.neighbors.KNeighborsRegressor", "n_neighbors": 2500}},
            None,
        ),
    ],
)
def test_check_refuses_only_an_estimator_that_cannot_be_fitted_at_all(model, message, tmp_path):
    market(firms=100).write_parquet(tmp_path / "panel.parquet")
    study = study_of({"m": {"family": "sklearn"} | model}, {"path": "panel.parquet"})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study))
    refusal = pytest.raises(InputError, match=rf"s\.yaml:\d+  models\.m\.grid: .*{message}")
    with refusal if message else nullcontext():
        show_check(tmp_path / "s.yaml", tmp_path)
    assert (tmp_path / "check.html").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_parameters_keep_their_kind_through_grids_searches_and_the_resolved_study(tmp_path):
    study = sklearn({"estimator": TREE, "max_depth": [2, None], "max_features": [1, 0.99]})
    results = run_backtest(study, market(), tmp_path / "a")
    assert results.table("configs")["max_depth"].to_list() == ["2", "2", "None", "None"]
    assert results.table("configs")["r2_oos"].n_unique() == 4
    assert prepare(tmp_path / "a/resolved-study.yaml", market(), tmp_path / "a").missing() == []
    search = {
        "trials": 4,
        "space": {"alpha": {"low": 0, "high": 0.5}, "hidden_layer_sizes": [[2], [3, 2]]},
    }
    grid = {"estimator": "sklearn.neural_network.MLPRegressor", "max_iter": 1}
    trials = run_backtest(sklearn(grid, search=search), market(), tmp_path / "b").table("trials")
    assert set(trials["state"]) == {"complete"}
    assert trials["alpha"].n_unique() == 4


def test_spaced_whole_numbers_stay_whole():
    study = read_study(
        sklearn({"estimator": TREE, "max_depth": {"geomspace": [2, 8, 3]}}), FAMILIES
    )
    assert repr(study.models[0].grid["max_depth"]) == "(2, 4, 8)"


def test_value_that_the_estimator_refuses_fails_only_its_configuration(tmp_path):
    study = sklearn({"estimator": TREE, "max_depth": [1, -3]})
    configs = run_backtest(study, market(), tmp_path).table("configs")
    assert configs["status"].to_list() == ["ok", "failed"]
    assert "max_depth" in configs["message"][1]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "needs an `estimator`"),
        ({"estimator": "Ridge"}, "not an import path"),
        ({"estimator": "nothing_here.Ridge"}, "cannot be imported.*install it"),
        ({"estimator": "sklearn.linear_model.Rigde"}, "Did you mean 'Ridge'"),
        ({"estimator": "os.system", "command": "true"}, "not a class with fit"),
        ({"estimator": "sklearn.tree.DecisionTreeClassifier"}, "is a classifier"),
        ({"estimator": "sklearn.ensemble.StackingRegressor"}, "without arguments"),
        ({"estimator": TREE, "max_dept": 2}, "Did you mean 'max_depth'"),
        ({"estimator": "lightgbm.LGBMRegressor", "num_leavs": 2}, "Did you mean 'num_leaves'"),
        ({"estimator": "sklearn.dummy.DummyRegressor", "constant": 0}, "column of the result"),
    ],
)
def test_wrong_estimator_is_explained(grid, message):
    with pytest.raises(InputError, match=rf"models\.m\.grid.*{message}"):
        read_study(sklearn(grid), FAMILIES)


@pytest.fixture
def package(tmp_path, monkeypatch):
    sys.modules.pop("my_models", None)  # The tests of the manual import their own copy.
    yield install_example_family(tmp_path / "site"), monkeypatch.syspath_prepend(tmp_path / "site")
    sys.modules.pop("my_models", None)


@pytest.mark.slow
def test_registered_family_is_found_and_nodes_must_have_its_package(package, tmp_path):
    study = study_of(package[0]["models"])
    assert set(run_backtest(study, market(), tmp_path / "out").table("configs")["status"]) == {"ok"}
    imports = prepare(study, market(), tmp_path / "out").plan.imports
    here = version_reader(imports)()
    del sys.modules["my_models"]
    sys.path.remove(str(tmp_path / "site"))
    assert differences(here, version_reader(imports)()) == "my_models absent (here 1.0)"
    assert len(hyperlens.load(tmp_path / "out").table("validated")) == 1
    with pytest.raises(InputError, match="unknown family 'my_pcr'"):
        read_study(study, FAMILIES)


@pytest.mark.parametrize(
    ("code", "message"), [("import nothing_here", "cannot be imported"), ("PCR = 1", "must be a")]
)
def test_broken_package_is_explained_and_spares_other_studies(package, tmp_path, code, message):
    (tmp_path / "site/my_models.py").write_text(code)
    importlib.invalidate_caches()
    assert read_study(study_of(), FAMILIES).models
    with pytest.raises(
        InputError, match=re.escape("family 'my_pcr' of my_models:PCR: it ") + message
    ):
        read_study(study_of(package[0]["models"]), FAMILIES)


@pytest.mark.slow
def test_registered_family_and_lightgbm_run_on_ray_workers(package, tmp_path):
    market().write_csv(tmp_path / "panel.csv")
    models = package[0]["models"] | {
        "lgbm": {
            "family": "sklearn",
            "grid": {"estimator": "lightgbm.LGBMRegressor", "n_estimators": 5},
        }
    }
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study_of(models, {"path": "panel.csv"})))
    done = command("run", "s.yaml", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "site")})
    assert done.returncode == 0, done.stderr
    on_ray = hyperlens.load(tmp_path / "runs/test").table("configs")
    assert set(on_ray["status"]) == {"ok"}
    assert_frame_equal(
        on_ray, run_backtest(tmp_path / "s.yaml", None, tmp_path / "here").table("configs")
    )


def rename_example_family(folder, name):
    for path in folder.glob("site/**/*.*"):
        if path.is_file():
            path.write_text(path.read_text().replace("my_pcr", name))
    importlib.invalidate_caches()


@pytest.mark.parametrize("name", ["pcr", "lightgbm"])
def test_a_package_that_had_one_of_our_later_names_keeps_it(name, package, tmp_path, caplog):
    study = study_of({"m": {"family": name}}, refit_every=24)
    ours = run_backtest(study, market(), tmp_path / "out").details.models["m"].configs[0].key
    rename_example_family(tmp_path, name)
    assert read_study(study, FAMILIES).models[0].family.fit.__module__ == "my_models"
    assert f"Using family {name!r} of my_models:PCR, and not hyperlens's own" in caplog.text
    assert prepare(study, market(), tmp_path / "out").manifest.models[0].configs[0].key != ours


def test_a_package_keeps_the_name_ensemble_for_a_model_without_members(package, tmp_path):
    rename_example_family(tmp_path, "ensemble")
    models = {name: {"family": "ensemble"} for name in ("a", "b")}
    models["ours"] = {"family": "ensemble", "members": ["a", "b"]}
    results = run_backtest(study_of(models, refit_every=24), market(), tmp_path / "out")
    assert results.table("configs")["components", "combine"].rows() == [(3, None)] * 2 + [
        (None, "mean")
    ]
