"""Whatever breaks, a study ends with the tables and MLflow runs of an undisturbed one."""

import random
import re
import subprocess
import time

import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.runner import run_backtest
from tests.cluster.network import until
from tests.helpers import study_of

pytestmark = pytest.mark.cluster
WORKING = "_TaskTrainable"


def test_workers_that_cannot_see_the_study_folder_give_the_same_tables(cluster):
    running = cluster.launch("plain")
    until(lambda: all(host.pids(WORKING) for host in cluster.workers), "both workers to work")
    assert cluster.workers[0].run("ls", cluster.private).stdout == ""
    assert "running" in cluster.head.run("hyperlens", "status", cluster.private / "plain").stdout
    said = cluster.assert_undisturbed("plain", running)
    assert cluster.leaks(said) == []
    assert cluster.leaks(f"at {cluster.password}") == ["(standard input)"]
    assert list((cluster.network.scratch / "artifacts").rglob("report.html"))


def test_registered_family_and_analyses_run_on_workers(cluster, monkeypatch):
    models = {"pcr": {"family": "my_pcr"}, "net": {"family": "network", "grid": {"epochs": 2}}}
    study = study_of(models, {"path": "panel.parquet"}, test_start="2006-01") | {
        "explain": {"models": "pcr"},
        "intervals": {"models": "net", "draws": 10, "steps": 1},
    }
    path, out = cluster.private / "extended.yaml", cluster.private / "extended"
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    done = cluster.head.run("hyperlens", "run", path, "--out", out, "--address", cluster.address)
    assert done.returncode == 0, done.stderr
    monkeypatch.syspath_prepend(cluster.network.scratch / "site")
    alone = run_backtest(path, None, cluster.private / "extended here")
    for name in ("configs", "feature_importance", "intervals"):
        assert len(alone.table(name))
        assert_frame_equal(hyperlens.load(out).table(name), alone.table(name), abs_tol=1e-7)


def test_worker_killed_then_node_killed_then_node_added(cluster):
    running, (one, two) = cluster.launch("nodes"), cluster.workers
    until(lambda: one.pids(WORKING) and two.pids(WORKING), "both workers to work")
    cluster.await_results("nodes", 2, running)
    one.kill(WORKING)
    cluster.await_results("nodes", 6, running)
    one.kill()
    two.kill()  # With both gone, only a node that joins can finish the study.
    assert running.poll() is None
    cluster.workers = [cluster.add_worker(name) for name in ("three", "four")]
    cluster.assert_undisturbed("nodes", running)


def test_driver_killed_at_random_moments(cluster):
    rng = random.Random(0)
    for stored in (0, 30, 95):  # Before any result, in the middle, and while it concludes.
        running = cluster.launch("driver")
        cluster.await_results("driver", stored, running)
        time.sleep(rng.uniform(0, 3) if stored != 30 else rng.random() / 4)
        running.kill()
        running.communicate()
    cluster.assert_undisturbed("driver", cluster.launch("driver"))


def test_mlflow_stopped_mid_study_then_synced(cluster):
    running = cluster.launch("mlflow")
    cluster.await_results("mlflow", 50, running)
    cluster.tracker.kill("mlflow")
    said = running.communicate(timeout=300)[0]
    assert (running.returncode, "hyperlens sync" in said, cluster.password in said) == (
        0,
        True,
        False,
    )
    cluster.start_mlflow()
    synced = cluster.head.run(
        "hyperlens", "sync", cluster.private / "mlflow", "--tracking-uri", cluster.tracking_uri
    )
    assert synced.returncode == 0, synced.stderr
    cluster.assert_undisturbed("mlflow")


def test_disk_full_then_freed_and_a_truncated_file_refitted(cluster):
    disk = cluster.private / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "none", disk], check=True)
    try:
        running = cluster.launch("disk")
        cluster.await_results("disk", 10, running)
        subprocess.run(
            ["dd", "if=/dev/zero", f"of={disk}/filler", "bs=64k"], capture_output=True, check=False
        )
        said = running.communicate(timeout=120)[0]
        assert (running.returncode, "No space left" in said, "Traceback" in said) == (
            1,
            True,
            False,
        )
        (disk / "filler").unlink()
        victim = next(disk.glob("scores/*.parquet"))
        victim.write_bytes(victim.read_bytes()[:100])
        assert f"{victim} or its forecasts are damaged" in cluster.assert_undisturbed(
            "disk", cluster.launch("disk")
        )
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_submitted_job_finishes_after_the_laptop_has_gone(cluster):
    laptop, out = cluster.network.add("laptop"), cluster.private / "job"
    folder = cluster.network.scratch / "laptop-files"
    folder.mkdir()
    for path in (cluster.study("job"), cluster.private / "panel.parquet"):
        (folder / path.name).write_bytes(path.read_bytes())
    line = [
        "hyperlens",
        "submit",
        folder / "job.yaml",
        "--address",
        f"http://{cluster.head.address}:8265",
    ]
    line += ["--out", out, "--tracking-uri", cluster.tracking_uri]
    assert laptop.run(*line, env={"RAY_AUTH_TOKEN": "wrong"}).returncode == 2
    submitted = laptop.run(*line, env={"RAY_ADDRESS": "http://127.0.0.1:1"})
    assert submitted.returncode == 0, submitted.stderr
    laptop.kill()
    until(
        lambda: (out / "snapshot.zip").exists() and not cluster.head.pids("study.yaml"),
        "the job",
        240,
    )
    cluster.assert_undisturbed("job")


def test_node_with_another_version_is_named_before_any_work_and_by_the_doctor(cluster):
    older = cluster.network.scratch / "older" / "optuna-0.1.dist-info"
    older.mkdir(parents=True)
    (older / "METADATA").write_text("Name: optuna\nVersion: 0.1\n")
    path = f"{older.parent}:{cluster.network.environment['PYTHONPATH']}"
    odd = cluster.add_worker("odd", env={"PYTHONPATH": path})
    cluster.await_cpus(3)
    running = cluster.launch("versions")
    said = running.communicate(timeout=120)[0]
    uri = cluster.tracking_uri.replace("//", f"//me:{cluster.password}@")
    doctor = cluster.head.run(
        "hyperlens", "doctor", "--address", cluster.address, "--tracking-uri", uri
    )
    odd.kill()
    failure, *others = (line for line in doctor.stdout.splitlines() if "FAILED" in line)
    assert not others, doctor.stdout
    assert "unlike processors" not in doctor.stdout
    assert (doctor.returncode, odd.address in failure, "optuna 0.1" in failure) == (1, True, True)
    assert doctor.stdout.count("families give this machine's forecasts") == 3
    assert "read back and removed" in doctor.stdout
    assert cluster.leaks(doctor.stdout + doctor.stderr) == []
    assert (running.returncode, f"node {odd.address} has optuna 0.1 (here" in said) == (2, True), (
        said
    )
    assert not list((cluster.private / "versions").glob("scores/*"))


def test_node_with_another_processor_is_named_by_the_run_and_by_the_doctor(cluster):
    (site := cluster.network.scratch / "unlike-site").mkdir()
    (site / "sitecustomize.py").write_text(
        "from hyperlens.common import machine\n"
        "machine._VECTOR_UNITS = {'sse2': 'SSE2', 'neon': 'Neon'}"
    )
    path = f"{site}:{cluster.network.environment['PYTHONPATH']}"
    unlike = cluster.add_worker("unlike", env={"PYTHONPATH": path})
    cluster.await_cpus(3)
    running = cluster.launch("unlike")
    notice = next(line for line in running.stdout if "unlike processors" in line)
    running.terminate()
    assert "the same command resumes" in running.communicate(timeout=60)[0]
    doctor = cluster.head.run("hyperlens", "doctor", "--address", cluster.address)
    unlike.kill()
    assert re.search(rf"(SSE2|Neon) on {unlike.address}[;.]", notice), notice
    assert doctor.returncode == 0, doctor.stdout
    assert notice.strip() in " ".join(doctor.stdout.split())  # Its table wraps long lines.


def test_cpus_finish_what_waited_for_the_last_gpu_when_its_node_is_lost(cluster):
    # The GPU is only logical. Its check hangs, so its trials are under way when the node goes.
    hang = cluster.network.scratch / "hang"
    hang.mkdir()
    (hang / "sitecustomize.py").write_text(
        "import sys, time\ntime.sleep(600 * ('hyperlens.models.gpu.kernels' in sys.orig_argv))"
    )
    node = cluster.add_worker("gpu", "--num-gpus", 1, env={"PYTHONPATH": str(hang)})
    cluster.await_cpus(3)
    running = cluster.launch("gpu-lost")
    until(lambda: node.pids("gpu.kernels"), "a trial on the GPU")
    node.kill()
    cluster.assert_undisturbed("gpu-lost", running)
