"""`inline` does a study's work in the calling process. test_on_ray.py compares its tables."""

import pickle
import subprocess
import sys
import weakref
from dataclasses import replace

import pytest
import yaml
from threadpoolctl import threadpool_info

import hyperlens
from hyperlens.engine import inline
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.prediction.helpers import before
from tests.tracking.helpers import of_kind, runs_of

BOOSTED = study_of({"m": {"family": "xgboost", "grid": {"trees": 3}}})


@pytest.mark.slow
def test_commands_run_and_predict_with_report_and_mlflow_but_never_import_ray(tmp_path):
    before("2004-03", market()).write_csv(tmp_path / "panel.csv")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study_of(data={"path": "panel.csv"})))
    script = (
        "import sys; from hyperlens.cli.commands import app\n"
        "for name in ('run', 'predict'):\n"
        "    app([name, 'study.yaml', '--inline'], standalone_mode=False)\n"
        "assert 'ray' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert "Forecasts for 2004-03" in (tmp_path / "runs/test/report.html").read_text()
    assert len(of_kind(runs_of(tmp_path / "runs/test")[1], "config")) == 1


@pytest.mark.slow
def test_fits_have_the_threads_of_a_trial_and_the_caller_gets_its_own_back(tmp_path, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def fit(*arguments):
        seen.append(threads())
        return ols.fit(*arguments)

    ols, seen, callers = FAMILIES["ols"], [], threads()
    monkeypatch.setitem(BUILT_IN, "ols", replace(ols, fit=fit))
    for count in (1, 2):
        study = study_of() | {"resources": {"cpus_per_trial": count}}
        run_backtest(study, market(), tmp_path / str(count))
        # A library that was built for one thread stays at one.
        assert (max(seen[-1]), threads()) == (count, callers)


def test_gpu_that_does_not_work_is_refused_under_cuda_and_passed_over_under_auto(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(inline, "gpu_fault", lambda library: f"{library} finds none")
    monkeypatch.setattr(inline.shutil, "which", lambda _: "a driver")
    with pytest.raises(hyperlens.InputError, match="cuda was asked for, but xgboost finds none"):
        run_backtest(BOOSTED | {"resources": {"device": "cuda"}}, market(), tmp_path)
    assert run_backtest(BOOSTED, market(), tmp_path).table("configs")["status"].item() == "ok"
    assert "Using CPUs instead" in caplog.text


@pytest.mark.parametrize("where", [{"cpus": 2}, {"address": "127.0.0.1:6379"}], ids=str)
@pytest.mark.parametrize("call", [hyperlens.run, hyperlens.predict])
def test_it_takes_no_other_place(call, where, tmp_path):
    with pytest.raises(hyperlens.InputError, match="inline: it fits in this one process"):
        call(BOOSTED, market(), tmp_path / "out", inline=True, **where)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("design", [{}, {"design": {"horizon": [1, 3]}}], ids=["plain", "design"])
def test_only_the_executor_holds_the_features_while_tasks_run(tmp_path, design):
    """So on Ray, the object store has their only copy."""
    released = []

    class Copying(inline.InlineExecutor):
        def load(self, matrix, imports):
            owner = matrix.features if matrix.features.base is None else matrix.features.base
            self.original = weakref.ref(owner)
            super().load(pickle.loads(pickle.dumps(matrix)), imports)

        def run(self, *arguments):
            released.append(self.original() is None)
            super().run(*arguments)

    models = {"a": {"family": "ols"}, "b": {"family": "ridge", "grid": {"alpha": [0.1, 1]}}}
    run_backtest(study_of(models) | design, market(), tmp_path, Copying)
    assert released == [True]
