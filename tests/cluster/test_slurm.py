"""`sbatch infra/slurm.sh` on a real SLURM."""

import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from tests.cluster.conftest import MODELS
from tests.cluster.network import until
from tests.cluster.slurm import Slurm
from tests.helpers import market, study_of

pytestmark = pytest.mark.cluster
# On a cluster, each fit signs a list and then waits until the list may be as long as that.
HELD = """
import os, pathlib, socket, time
from sklearn.linear_model import Ridge

class HeldRidge(Ridge):
    def fit(self, X, y):
        if "RAY_RAYLET_PID" in os.environ:
            here = pathlib.Path(__file__).parent
            with (here / "fits").open("a") as fits:
                print(socket.gethostname(), file=fits)
            while len((here / "fits").read_text().split()) > (here / "allowed").stat().st_size:
                time.sleep(0.2)
        return super().fit(X, y)
"""


@pytest.fixture(scope="module")
def home(network):
    (home := network.scratch / "home").mkdir()
    (home / "held.py").write_text(HELD)
    (home / "fits").touch()
    market(months=84).write_parquet(home / "panel.parquet")
    models = MODELS | {"held": {"family": "sklearn", "grid": {"estimator": "held.HeldRidge"}}}
    study = study_of(models, {"path": "~/panel.parquet"}, refit_every=3)
    (home / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return home


@pytest.fixture(scope="module")
def slurm(network, home):
    slurm = Slurm(network, {"HOME": str(home), "PYTHONPATH": str(home)})
    yield slurm
    slurm.close()


def test_a_study_outlives_a_cancel_the_time_limit_and_a_requeue(slurm, home, monkeypatch):
    def fits():
        return (home / "fits").read_text().split()

    def allow(more):
        (home / "allowed").write_text("." * (len(fits()) + more))

    def await_both_nodes_held(job):
        def held():
            assert slurm.field(job, "JobState") in ("PENDING", "RUNNING"), slurm.output(job)
            return len(fits()) > (home / "allowed").stat().st_size and len(set(fits()[-2:])) == 2

        until(held, "both nodes to be at work", 240)

    def submit(*flags):
        return slurm.submit(home / "study.yaml", "--out", home / "out", flags=flags)

    allow(2)
    await_both_nodes_held(cancelled := submit())
    slurm.run("scancel", cancelled)
    assert slurm.await_end(cancelled, 25) == "CANCELLED"  # After 30 s SLURM would kill it.
    stored = {path: path.stat().st_mtime_ns for path in (home / "out").glob("forecasts/*")}
    assert stored

    allow(0)
    await_both_nodes_held(timed_out := submit())
    slurm.run("scontrol", "update", f"JobId={timed_out}", "TimeLimit=1")
    assert slurm.await_end(timed_out) == "TIMEOUT"

    allow(0)
    await_both_nodes_held(requeued := submit("--signal=B:USR1@3600"))
    slurm.run("scontrol", "update", f"JobId={requeued}", "TimeLimit=60")
    until(lambda: slurm.field(requeued, "Restarts") == "1", "the job to queue itself again")
    # A node refuses a job that starts again in the second in which its credential was revoked.
    slurm.run("scontrol", "update", f"JobId={requeued}", "TimeLimit=1440", "StartTime=now+6")
    allow(1000)
    assert slurm.await_end(requeued, 300) == "COMPLETED", slurm.output(requeued)

    ended = "Submit it again to resume"
    for job, notice in ((cancelled, ended), (timed_out, ended), (requeued, "What was finished")):
        said = slurm.output(job)
        assert (notice in said, "2 at a time" in said, "Traceback" in said) == (
            True,
            True,
            False,
        ), said
    assert {path: path.stat().st_mtime_ns for path in stored} == stored
    monkeypatch.syspath_prepend(home)
    monkeypatch.setenv("HOME", str(home))
    results = hyperlens.load(home / "out")
    local = run_backtest(home / "study.yaml", None, home / "local")
    assert set(results.table("configs")["status"]) == {"ok"}
    for table in TABLES:
        assert_frame_equal(results.table(table), local.table(table), abs_tol=1e-7)
    own = {host.address for host in (slurm.login, *slurm.nodes)}
    assert own <= slurm.addresses_called() <= own | {"127.0.0.1", "::1"}


def test_a_fault_in_the_study_fails_the_job_and_stops_ray(slurm, home):
    job = slurm.submit(home / "missing.yaml")
    assert (slurm.await_end(job), slurm.field(job, "ExitCode")) == ("FAILED", "2:0")
