"""Placement, tested on Ray's logical GPUs, and recovery from running out of GPU memory."""

import os
import time
from dataclasses import replace

import numpy as np
import pytest
import torch

import hyperlens
from hyperlens import InputError
from hyperlens.engine.cluster import ray_session
from hyperlens.models.network import training
from hyperlens.models.protocol import Fit
from hyperlens.models.registry import BUILT_IN, FAMILIES
from tests.helpers import market, run_here, study_of


def test_stack_that_runs_out_of_memory_is_halved_until_it_fits(tmp_path, monkeypatch):
    study = study_of(
        {"m": {"family": "network", "grid": {"epochs": 1, "l1": [0, 0.1, 0.2, 0.3, 0.4]}}},
        refit_every=24,
    )
    expected, sizes, train = (
        run_here(study, market(), tmp_path / "a").table("configs"),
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
        run_here(study, market(), tmp_path / "b").table("configs")["r2_oos"],
        expected["r2_oos"],
        rtol=1e-5,
    )
    assert sizes == [5, 2, 3, 1, 2]


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="it has a real GPU")
def test_gpu_families_share_gpus_while_the_others_fill_the_cpus(tmp_path, monkeypatch, caplog):
    import ray

    from hyperlens.engine import nodes

    def probe(configs, sample, workspace, prune):
        import ray

        (tmp_path / f"at-{os.getpid()}").touch()
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("at-*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.1)
        notes = {
            "cuda": workspace.device == "cuda",
            "gpus": len(ray.get_gpu_ids()),
            "in_time": time.monotonic() < deadline,
        }
        return Fit(
            lambda features: np.zeros((1, len(features))),
            [notes | {"share": workspace.device_share}],
        )

    for name in ("network", "forest"):
        monkeypatch.setitem(BUILT_IN, name, replace(FAMILIES[name], fit=probe))
    study = study_of({name: {"family": name} for name in ("network", "forest")}, refit_every=4)
    start = ray.init
    monkeypatch.setattr(ray, "init", lambda *args, **options: start(*args, num_gpus=1, **options))
    with ray_session(cpus=3):
        for resources, message in (
            ({"device": "cuda"}, "torch cannot use"),
            ({"cpus_per_trial": 4}, "no node has 4"),
        ):
            with pytest.raises(InputError, match=message):
                hyperlens.run(study | {"resources": resources}, market(), tmp_path / "out")
        monkeypatch.setattr(nodes, "cuda_works", lambda: True)
        configs = hyperlens.run(
            study | {"resources": {"trials_per_gpu": 2}}, market(), tmp_path / "out"
        ).table("configs")
    assert configs["cuda", "gpus", "share", "in_time"].rows() == [(1, 1, 0.5, 1), (0, 0, 0, 1)]


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="it has a real GPU")
def test_asking_for_a_gpu_that_is_not_there_fails_at_once(tmp_path):
    study = study_of({"m": {"family": "xgboost"}}) | {"resources": {"device": "cuda"}}
    with pytest.raises(
        InputError, match=r"resources.device: cuda was asked for, but Ray sees no GPU"
    ):
        hyperlens.run(study, market(), tmp_path)
