"""Results are credited to the software that fitted them, whatever is installed later."""

import shutil
import sys

import numpy
import pytest
import sklearn
import xgboost

from hyperlens.fitting import software
from hyperlens.runner import run_backtest
from tests.helpers import ROOT, install_example_family, market, pending_tasks, study_of


def boosted(*depths):
    grid = {"trees": 2, "depth": list(depths)}
    models = {"xgb": {"family": "xgboost", "grid": grid}, "ols": {"family": "ols"}}
    return study_of(models, refit_every=24)


def disclosed(results, part, setting="fitted with"):
    return results.table("disclosure").filter(part=part, setting=setting)["values"].to_list()


def mixed(results):
    return dict(results.table("warnings").filter(kind="mixed_software")["model", "warning"].rows())


@pytest.mark.slow
def test_an_upgrade_refits_nothing_and_a_grid_that_mixes_versions_says_so(tmp_path, monkeypatch):
    then = xgboost.__version__
    run_backtest(boosted(1), market(), tmp_path)
    monkeypatch.setattr(xgboost, "__version__", "99.0")
    monkeypatch.setattr("hyperlens.runner.manifest._version", lambda package: "99.0")
    assert pending_tasks(boosted(1), market(), tmp_path) == []
    same = run_backtest(boosted(1), market(), tmp_path)
    assert f"xgboost {then};" in disclosed(same, "study", "software")[0]
    assert (same.details.versions("xgb")["xgboost"], mixed(same)) == (then, {})
    wider = run_backtest(boosted(1, 2), market(), tmp_path)
    old, new = disclosed(wider, "model xgb")
    assert (f"xgboost {then};" in old, "xgboost 99.0;" in new) == (True, True)
    assert list(mixed(wider)) == ["xgb"]
    assert f"with xgboost {then} and 99.0," in mixed(wider)["xgb"]


def test_another_kind_of_processor_is_a_mix_too(tmp_path, monkeypatch):
    run_backtest(boosted(1), market(), tmp_path)
    monkeypatch.setattr(software, "processor_kind", lambda: "aarch64")
    assert "processor aarch64 and " in mixed(run_backtest(boosted(1, 2), market(), tmp_path))["xgb"]


@pytest.mark.slow
def test_another_package_is_recorded_with_what_it_requires(tmp_path, monkeypatch):
    models = install_example_family(tmp_path / "site")["models"]
    with next(tmp_path.glob("site/*/METADATA")).open("a") as file:
        file.write('Requires-Dist: scikit-learn>=1\nRequires-Dist: torch; extra == "gpu"\n')
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.delitem(sys.modules, "my_models", raising=False)
    software._with_requirements.cache_clear()
    results = run_backtest(study_of(models), market(), tmp_path / "out")
    del sys.modules["my_models"]
    (text,) = disclosed(results, f"model {next(iter(models))}")
    assert f"my-models 1.0; scikit-learn {sklearn.__version__}; processor" in text


@pytest.mark.slow
@pytest.mark.parametrize("runs", [1, 2])
def test_results_of_an_older_release_keep_the_versions_of_its_last_run(tmp_path, monkeypatch, runs):
    fixture = ROOT / "tests/fixtures/format-2"
    folder = shutil.copytree(fixture / "folder", tmp_path / "folder")
    monkeypatch.setattr(numpy, "__version__", "99.0")
    monkeypatch.setattr("hyperlens.runner.manifest._version", lambda package: "99.0")
    for _ in range(runs):
        results = run_backtest(fixture / "study.yaml", None, folder)
    (text,) = disclosed(results, "model ridge")
    assert ("not recorded, but the run then had hyperlens 0." in text, "99.0" in text) == (
        True,
        False,
    )
