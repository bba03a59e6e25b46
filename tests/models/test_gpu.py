"""Finding out whether a GPU works, and going on when it stops."""

import platform
from dataclasses import replace

import numpy as np
import pytest
import torch

from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.fitting.worker import Worker
from hyperlens.models.gpu import GpuLostError, gpu_fault, kernels
from hyperlens.models.gpu.nccl import nccl_clash
from hyperlens.models.protocol import Fit, Workspace
from hyperlens.runner import prepare
from tests.helpers import market, study_of

ILLEGAL = "CUDA error: an illegal memory access was encountered"
OF_XGBOOST = "parallel_for failed: cudaErrorLaunchFailure: unspecified launch failure"


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="it has a real GPU")
@pytest.mark.parametrize("library", ["torch", "xgboost"])
def test_kernel_runs_on_the_cpu_and_says_why_it_does_not_on_a_gpu(library):
    getattr(kernels, f"run_{library}")("cpu")
    assert gpu_fault(library).startswith(f"{library} cannot use the GPU: ")


def test_kernel_that_hangs_is_given_up():
    assert gpu_fault("torch", 0.01).startswith("torch ran no kernel within 0.01 s")


def test_old_gpu_and_apples_gpu_are_named(monkeypatch):
    error = RuntimeError("CUDA error: no kernel image is available for execution on the device")
    assert "build for CUDA 12" in kernels.explain("torch", error)
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    assert gpu_fault("torch").startswith("Apple's GPU is not used")


def test_nccl_of_another_package_is_noticed(tmp_path, monkeypatch):
    for name, lines in {
        "torch": "Requires-Dist: nvidia-nccl-cu13==2.0; platform_system == 'Linux'",
        "nvidia_nccl_cu13": "",
    }.items():
        (info := tmp_path / f"{name}-2.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 2.0\n{lines}\n")
    (info / "RECORD").write_text("libnccl.so.2,sha256=x,4\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "libnccl.so.2").write_text("ours")
    assert nccl_clash() is None
    (tmp_path / "libnccl.so.2").write_text("XGBoost's")
    assert nccl_clash().endswith("--force-reinstall --no-deps nvidia-nccl-cu13==2.0")
    assert "reinstall" in kernels.explain("torch", ImportError("undefined symbol: ncclCommResume"))


@pytest.fixture
def run_with(tmp_path):
    """Runs a task of two configurations with this `fit` on a worker that believes in its GPU."""
    study = study_of({"m": {"family": "network", "grid": {"l1": [0, 1]}}}, refit_every=24)
    prepared = prepare(study, market(), tmp_path)
    prepared.begin()
    (task,) = prepared.missing()

    def run(fit, device="cuda"):
        worker = Worker(prepared.matrix, Workspace(device=device))
        prepared.folder.add(worker.run(replace(task, family=replace(task.family, fit=fit))))
        return prepared.folder.scores()

    return run


def failing(error):
    def fit(*arguments):
        raise error

    return fit


@pytest.mark.slow
@pytest.mark.parametrize("message", [ILLEGAL, OF_XGBOOST])
def test_sticky_error_is_raised_for_another_worker_and_not_stored_as_a_failure(run_with, message):
    with pytest.raises(GpuLostError, match=message):
        run_with(failing(RuntimeError(message)))
    analysis = AnalysisTask("a", "a", ("key",), failing(RuntimeError(message)), 1)
    with pytest.raises(GpuLostError):
        analysis.run(None, Workspace(device="cuda"))
    assert set(run_with(failing(ValueError("CUDA is innocent")))["status"]) == {"failed"}


@pytest.mark.slow
def test_lack_of_memory_frees_the_cache_halves_the_group_and_then_streams(run_with, monkeypatch):
    events = []
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: events.append("freed"))

    def fit(configs, sample, workspace, prune):
        workspace.latest("panel", lambda: events.append(f"{len(configs)} on an empty cache"))
        if not workspace.streams:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return Fit(lambda features: np.zeros((1, len(features))))

    scores = run_with(fit)
    tries = [f"{size} on an empty cache" for size in (2, 1, 1)]
    assert events == [event for attempt in tries for event in ("freed", attempt)]
    assert scores["status"].to_list() == ["ok", "ok"]
    assert all('"device": "cuda"' in details for details in scores["details"])


@pytest.mark.slow
def test_fit_that_is_too_large_even_streamed_says_what_to_do(run_with):
    details = run_with(failing(torch.OutOfMemoryError("CUDA out of memory")))["details"]
    assert all("lower resources.trials_per_gpu" in text for text in details)
