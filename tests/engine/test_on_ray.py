import os
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import psutil
import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.models.protocol import Fit
from hyperlens.models.registry import BUILT_IN, FAMILIES
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from tests.helpers import COMMAND, ROOT, command, market, running_only, study_of

pytestmark = pytest.mark.slow


def test_whole_run_binds_and_connects_on_loopback_only(whole_run):
    trace = (whole_run.root / "trace.txt").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]*)"', trace))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "htons(53)" not in trace


def test_whole_run_writes_only_its_folder_and_none_of_rays_noise(whole_run):
    assert {p.name for p in whole_run.root.iterdir()} == {
        "home",
        "panel.csv",
        "study.yaml",
        "trace.txt",
        "out [1]",
    }
    assert not list((whole_run.root / "home").iterdir())
    assert [
        line
        for line in whole_run.stderr.splitlines()
        if not re.match(r"Fitting|Computing|.*median", line)
    ] == []


def test_two_workers_give_the_tables_of_one_interrupted_worker(whole_run, tmp_path):
    run_backtest(
        whole_run.root / "study.yaml", None, tmp_path, running_only(lambda tasks: tasks[::-2])
    )
    alone, on_ray = (
        run_backtest(whole_run.root / "study.yaml", None, tmp_path),
        hyperlens.load(whole_run.folder),
    )
    for name in TABLES:
        assert_frame_equal(alone.table(name), on_ray.table(name), abs_tol=1e-7)


def test_python_api_reuses_actors_holds_threads_and_outlives_a_dying_worker(tmp_path, monkeypatch):
    def probe(configs, sample, workspace, prune):
        import numpy as np
        import torch
        from threadpoolctl import threadpool_info

        threads = max(torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info()))
        (tmp_path / f"pid-{os.getpid()}").touch()
        notes = {"threads": threads, "copied": float(sample.train.features.base.flags.owndata)}
        return Fit(lambda features: np.zeros((1, len(features))), [notes])

    monkeypatch.setitem(BUILT_IN, "mean", replace(FAMILIES["mean"], fit=probe))
    monkeypatch.setitem(BUILT_IN, "ols", replace(FAMILIES["ols"], fit=lambda *_: os._exit(1)))
    environment = dict(os.environ)
    study = study_of({"probe": {"family": "mean"}}, refit_every=2)
    row = (
        hyperlens.run(study, market().to_pandas(), tmp_path / "a")
        .table("configs")
        .row(0, named=True)
    )
    assert (row["threads"], row["copied"]) == (1, 0)
    assert len(list(tmp_path.glob("pid-*"))) <= os.cpu_count()
    study = study_of(
        {"dies": {"family": "ols"}, "lives": {"family": "ridge"}}, refit_every=24, validation=[]
    )
    ridge = FAMILIES["ridge"].fit

    def unlucky(*arguments):
        if len(list(tmp_path.glob("death-*"))) < 3:
            (tmp_path / f"death-{os.getpid()}").touch()
            os._exit(1)
        return ridge(*arguments)

    monkeypatch.setitem(BUILT_IN, "ridge", replace(FAMILIES["ridge"], fit=unlucky))
    configs = hyperlens.run(study, market(), tmp_path / "b").table("configs")
    assert configs["status"].to_list() == ["failed", "ok"]
    assert "worker died" in configs["message"][0]
    assert {k: v for k, v in os.environ.items() if k.startswith(("RAY_AUTH", "HOME", "TUNE"))} == {
        k: v for k, v in environment.items() if k.startswith(("RAY_AUTH", "HOME", "TUNE"))
    }


def test_ctrl_c_keeps_what_was_finished_and_leaves_no_process(tmp_path):
    market().write_parquet(tmp_path / "panel.parquet")
    study = study_of(data={"path": "panel.parquet"}, test_start="2001-01", refit_every=1)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    arguments = ["run", "study.yaml", "--out", "out", "--cpus", "1"]
    running = subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    )
    while running.poll() is None and not list(tmp_path.glob("out/scores/*.parquet")):
        time.sleep(0.01)
    children = psutil.Process(running.pid).children(recursive=True)
    running.send_signal(signal.SIGINT)
    assert "the same command resumes" in running.communicate(timeout=60)[1]
    assert running.returncode == 1
    assert [
        p for p in psutil.wait_procs(children, 20)[1] if p.status() != psutil.STATUS_ZOMBIE
    ] == []
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/scores/*.parquet")}
    assert command(*arguments, "--inline", cwd=tmp_path).returncode == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert hyperlens.load(tmp_path / "out").table("configs")["status"].to_list() == ["ok"]


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_killed_driver_leaves_no_process(moment):
    script = (
        "from hyperlens.engine.cluster import ray_session\nwith ray_session(1): print(), input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-u", "-c", script], **pipes) as driver:
        if moment == "running":
            driver.stdout.readline()
        # The GCS, the raylet, its two agents and a worker.
        while len(children := psutil.Process(driver.pid).children(recursive=True)) < 5:
            assert driver.poll() is None
            time.sleep(0.01)
        driver.kill()
    alive = psutil.wait_procs(children, 10)[1]
    assert [p.name() for p in alive if p.status() != psutil.STATUS_ZOMBIE] == []


def test_source_that_changes_during_a_run_stops_it_with_the_cause(tmp_path):
    source = shutil.copytree(ROOT / "src/hyperlens", tmp_path / "src/hyperlens")
    (tmp_path / "src/pulled.py").write_text(
        "import os\nfrom sklearn.linear_model import Ridge\n"
        "class Pull(Ridge):\n    def fit(self, X, y):\n"
        f"        print('# New.', file=open({str(source / 'schedule.py')!r}, 'a'), flush=True)\n"
        "        os._exit(1)\n"
    )
    market().write_parquet(tmp_path / "panel.parquet")
    study = study_of(
        {"m": {"family": "sklearn", "grid": {"estimator": "pulled.Pull"}}},
        {"path": "panel.parquet"},
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    done = command(
        "run", "study.yaml", "--cpus", 1, cwd=tmp_path, env={"PYTHONPATH": str(source.parent)}
    )
    assert done.returncode == 2, done.stderr
    assert re.search(
        r"has hyperlens source \w+ \(here \w+\).\nIts software has changed", done.stderr
    )
    assert not list(tmp_path.glob("runs/test/scores/*"))  # No fit is marked as failed.
