"""What macOS and Windows need, with the platform faked. Neither system runs here."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

import hyperlens
from hyperlens import InputError
from hyperlens.common import macos
from hyperlens.engine import cluster
from hyperlens.models.protocol import Fit
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.spec.study import read_study
from tests.helpers import market, study_of


@pytest.fixture
def mac(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Darwin")


def test_a_mac_without_openmp_is_told_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "xgboost.py").write_text("raise ValueError('libxgboost.dylib was not loaded')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "xgboost", raising=False)
    study = study_of({"m": {"family": "xgboost"}})
    read_study(study, FAMILIES)
    monkeypatch.setattr("platform.system", lambda: "Darwin")
    with pytest.raises(InputError, match=r"models\.m.*brew install libomp"):
        read_study(study, FAMILIES)


@pytest.mark.slow
@pytest.mark.usefixtures("mac")
@pytest.mark.parametrize("inline", [False, True])
def test_a_task_on_a_mac_has_one_thread(tmp_path, monkeypatch, caplog, inline):
    def fit(configs, sample, workspace, prune):
        with (tmp_path / "threads").open("a") as file:
            print(workspace.threads, os.environ["OMP_NUM_THREADS"], file=file)
        return Fit(lambda features: np.zeros((1, len(features))), [{}])

    monkeypatch.setitem(BUILT_IN, "ols", replace(FAMILIES["ols"], fit=fit))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    study = study_of({"m": {"family": "ols"}}) | {"resources": {"cpus_per_trial": 2}}
    hyperlens.run(study, market(), tmp_path / "out", inline=inline)
    assert set((tmp_path / "threads").read_text().splitlines()) == {"1 1"}
    assert caplog.text.count("not the 2 of resources.cpus_per_trial") == 1


@pytest.mark.slow
@pytest.mark.usefixtures("mac")
def test_ray_on_a_mac_accepts_an_object_store_of_over_two_gigabytes(tmp_path, monkeypatch):
    import ray
    from ray._private import services

    def check_as_on_a_mac(address, object_store_memory, **options):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", "darwin")
            sizes.append(services.determine_plasma_store_config(object_store_memory, tmp_path)[-1])

    sizes = []
    monkeypatch.setattr(macos, "machine_memory", lambda: 8e9)
    monkeypatch.setattr(ray, "init", lambda address, **options: check_as_on_a_mac("", **options))
    with cluster.ray_session():
        assert sizes == [2.4e9]
    with pytest.raises(ValueError, match="exceeds the optimal size on Mac"):
        check_as_on_a_mac("", sizes[0])


@pytest.mark.slow
def test_output_that_is_redirected_is_utf_8_whatever_the_code_page(tmp_path):
    study = study_of({"市场": {"family": "ols"}}, {"path": "panel.parquet"})
    market().write_parquet(tmp_path / "panel.parquet")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    command = [sys.executable, "-c", "from hyperlens.cli import main; main()"]
    as_on_windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for words in ("run study.yaml --inline --out out", "table out configs --format csv"):
        said = subprocess.check_output([*command, *words.split()], cwd=tmp_path, env=as_on_windows)
        assert "市场" in said.decode()
