"""Placement, tested on Ray's logical GPUs, and recovery from running out of GPU memory."""

import os
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch

import hyperlens
from hyperlens import InputError
from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.doctor import examine
from hyperlens.engine.cluster import ray_session
from hyperlens.engine.nodes import demands_of
from hyperlens.fitting import tasks as fit_tasks
from hyperlens.models.network import training
from hyperlens.models.protocol import Fit
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.runner import run_backtest
from hyperlens.spec.schema import Resources
from tests.helpers import market, study_of


def test_stack_that_runs_out_of_memory_is_halved_until_it_fits(tmp_path, monkeypatch):
    study = study_of(
        {"m": {"family": "network", "grid": {"epochs": 1, "l1": [0, 0.1, 0.2, 0.3, 0.4]}}},
        refit_every=24,
    )
    expected, sizes, train = (
        run_backtest(study, market(), tmp_path / "a").table("configs"),
        [],
        training.train,
    )

    def cramped(architecture, nets, *rest):
        sizes.append(len(nets))
        if len(nets) > 2:
            raise torch.OutOfMemoryError
        return train(architecture, nets, *rest)

    monkeypatch.setattr(training, "train", cramped)
    np.testing.assert_allclose(
        run_backtest(study, market(), tmp_path / "b").table("configs")["r2_oos"],
        expected["r2_oos"],
        rtol=1e-5,
    )
    assert sizes == [5, 2, 3, 1, 2]


def test_a_gpu_takes_several_trials_by_default_if_their_panels_fit():
    def share(panel_bytes, **settings):
        return demands_of(Resources(**settings), panel_bytes, may_grow=False).on_gpu.gpus

    assert [share(size) for size in (1e6, 2e9, 9e9)] == [0.25, 0.5, 1]
    assert share(1e6, trials_per_gpu=1) == 1


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="it has a real GPU")
def test_asking_for_a_gpu_that_is_not_there_fails_at_once(tmp_path):
    study = study_of({"m": {"family": "xgboost"}}) | {"resources": {"device": "cuda"}}
    with pytest.raises(
        InputError, match=r"resources.device: cuda was asked for, but Ray sees no GPU"
    ):
        hyperlens.run(study, market(), tmp_path)


@pytest.fixture(scope="module")
def logical_gpu():
    """A Ray with three CPUs, and a GPU that it only believes in."""
    import ray

    if torch.cuda.is_available():
        pytest.skip("it has a real GPU")
    start = ray.init
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ray, "init", lambda *a, **options: start(*a, **options | {"num_gpus": 1}))
        with ray_session(cpus=3):
            yield


def run_probe(probe, family, folder, monkeypatch, refit_every=2, check=None, **resources):
    """Runs a family whose every fit is `probe(workspace)`, on a GPU that passes for working."""

    def fit(configs, sample, workspace, prune):
        return Fit(lambda features: np.zeros((1, len(features))), [probe(workspace)])

    monkeypatch.setitem(BUILT_IN, family, replace(FAMILIES[family], fit=fit))
    monkeypatch.setattr("hyperlens.engine.trials.gpu_fault", check or (lambda library: None))
    study = study_of({"m": {"family": family}}, refit_every=refit_every)
    return hyperlens.run(study | {"resources": resources}, market(), folder / "out")


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_one_gpu_and_the_idle_cpus_work_at_once(tmp_path, monkeypatch):
    def probe(workspace):
        import ray

        place = f"{workspace.device} {workspace.device_share} {len(ray.get_gpu_ids())}"
        (tmp_path / f"{place},{os.getpid()}").touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("*,*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.1)
        return {"in_time": time.monotonic() < deadline, "cuda": workspace.device == "cuda"}

    results = run_probe(probe, "network", tmp_path, monkeypatch, trials_per_gpu=2)
    places = [path.name.partition(",")[0] for path in tmp_path.glob("*,*")]
    assert (places.count("cuda 0.5 1") >= 2, "cpu 0 0" in places) == (True, True)
    in_time, on_gpu = results.table("configs")["in_time", "cuda"].row(0)
    disclosed = results.table("disclosure").filter(setting="fitted on GPUs")["values"][0]
    assert (in_time, disclosed) == (1, f"{round(12 * on_gpu)} of 12 results")


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_worker_is_replaced_after_a_sticky_error_and_a_cpu_has_the_last_try(tmp_path, monkeypatch):
    def probe(workspace):
        if workspace.device == "cuda":
            (tmp_path / f"pid-{os.getpid()}").touch(exist_ok=False)
            raise RuntimeError("CUDA error: an illegal memory access was encountered")
        return {}

    results = run_probe(probe, "xgboost", tmp_path, monkeypatch, refit_every=24)
    assert results.table("configs")["status"].to_list() == ["ok"]
    assert len(list(tmp_path.glob("pid-*"))) == 3


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_gpu_that_runs_no_kernel_stops_cuda_and_leaves_auto_to_the_cpus(tmp_path, caplog):
    study = study_of({"m": {"family": "xgboost", "grid": {"trees": 3}}}, refit_every=24)
    for resources, message in (
        ({"device": "cuda"}, "cuda was asked for, but on 127.0.0.1, xgboost cannot use the GPU"),
        ({"cpus_per_trial": 4}, "no node has 4"),
    ):
        with pytest.raises(InputError, match=message):
            hyperlens.run(study | {"resources": resources}, market(), tmp_path / "a")
    assert not list(tmp_path.glob("a/scores/*"))
    fallen_back = hyperlens.run(study, market(), tmp_path / "a").table("configs")
    assert caplog.text.count("Using CPUs instead: on 127.0.0.1, xgboost cannot use the GPU") == 1
    assert fallen_back.equals(run_backtest(study, market(), tmp_path / "b").table("configs"))


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_doctor_names_what_fails_or_differs_and_passes_the_rest(monkeypatch):
    def on_gpu_otherwise(configs, sample, workspace, prune):
        return Fit(lambda features: features[None, :, 0] * (1 + (workspace.device == "cuda")))

    monkeypatch.setitem(BUILT_IN, "xgboost", replace(FAMILIES["xgboost"], fit=on_gpu_otherwise))
    monkeypatch.setitem(BUILT_IN, "ols", replace(FAMILIES["ols"], fit=lambda *_: 1 / 0))
    monkeypatch.setattr(
        "hyperlens.doctor.nodes.gpu_fault", lambda library, _: "Too old" * (library == "torch")
    )
    findings = examine(None, "nosuch://me:hunter2@127.0.0.1")
    failed = {f.check: f.detail for f in findings if f.result == "FAILED"}
    assert list(failed) == ["ols on CPU", "torch on GPU", "xgboost on GPU", "a run"]
    assert "differ from this machine's" in failed["xgboost on GPU"]
    assert "hunter2" not in str(findings)
    assert f"{len(BUILT_IN) - 1} of {len(BUILT_IN) - 1} families" in str(findings)


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_doctor_only_notes_a_missing_extra_and_an_xgboost_unlike_the_kernel(monkeypatch):
    monkeypatch.setattr("hyperlens.models.boosting.versions.installed_version", lambda: "3.5.0")
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    monkeypatch.setattr(
        "hyperlens.doctor.fits.FAMILIES", {n: FAMILIES[n] for n in ("ols", "lightgbm")}
    )
    monkeypatch.setattr("hyperlens.doctor.nodes.gpu_fault", lambda library, _: None)
    others = [(f.check, f.result) for f in examine(None, None) if f.result != "ok"]
    assert others == [("lightgbm", "note"), ("boosting", "note")]


@pytest.mark.slow
@pytest.mark.usefixtures("logical_gpu")
def test_gpu_that_cannot_be_shared_gets_one_trial_at_a_time(tmp_path, monkeypatch, caplog):
    def check(library):
        first = not (tmp_path / "asked").exists()
        (tmp_path / "asked").touch()
        return "CUDA-capable device(s) is/are busy or unavailable" if first else None

    def probe(workspace):
        return {"share": workspace.device_share}

    results = run_probe(probe, "xgboost", tmp_path, monkeypatch, 24, check, device="cuda")
    assert results.table("configs")["status", "share"].row(0) == ("ok", 1)
    assert "each takes one trial" in caplog.text


def test_analysis_fits_a_winner_again_on_the_kind_of_device_that_fitted_it(tmp_path, monkeypatch):
    study = study_of({"m": {"family": "xgboost", "grid": {"trees": 2}}}, refit_every=24)
    seen, run = [], AnalysisTask.run
    monkeypatch.setattr(AnalysisTask, "run", lambda u, *a: seen.append(u.gpu_library) or run(u, *a))
    study |= {"explain": {"models": "m"}}
    run_backtest(study, market(), tmp_path / "a")
    assert set(seen) == {None}
    pack = fit_tasks.pack
    monkeypatch.setattr(
        fit_tasks,
        "pack",
        lambda keys, outcomes, seconds: pack(
            keys, [replace(o, details=o.details | {"device": "cuda"}) for o in outcomes], seconds
        ),
    )
    run_backtest(study, market(), tmp_path / "b")
    assert "xgboost" in seen
