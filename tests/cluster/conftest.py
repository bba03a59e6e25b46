import json
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from tests.cluster.network import Network, until
from tests.helpers import install_example_family, market, study_of, tool

MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "forest": {"family": "forest", "grid": {"trees": 100, "depth": [2, 5], "features": [1, 4]}},
    "xgb": {"family": "xgboost", "grid": {"trees": 20, "depth": [1, 3]}},
    "net": {"family": "network", "grid": {"epochs": 2, "batch_size": 500, "l1": [0, 0.001]}},
}
RAY = ["ray", "start", "--block", "--object-store-memory", "200000000"]
COUNT_RUNS = """
import json, sys
from mlflow import MlflowClient
client = MlflowClient(sys.argv[1])
experiment = client.get_experiment_by_name(sys.argv[2]).experiment_id
runs = client.search_runs([experiment], "tags.`hyperlens.kind` = 'config'")
found = [(r.data.params["config"], r.info.status, r.data.metrics["r2_oos"]) for r in runs]
print(json.dumps(found))
"""


class Cluster:
    """A head without CPUs, two workers that cannot see its files, and MLflow on PostgreSQL."""

    def __init__(self, network, private):
        self.network, self.private = network, private
        self.head, self.tracker = network.add("head"), network.add("tracker")
        self.address, self.password = f"{self.head.address}:6379", secrets.token_hex(8)
        self.tracking_uri = f"http://{self.tracker.address}:5000"
        self.head.start(
            *RAY,
            "--head",
            "--num-cpus",
            0,
            "--node-ip-address",
            self.head.address,
            "--dashboard-host",
            self.head.address,
        )
        self.start_postgres()
        self.start_mlflow(wait=False)
        market(months=84).write_parquet(private / "panel.parquet")
        self.expected = run_backtest(self.study("expected"), None, private / "expected")
        until(
            lambda: (
                "Ray runtime started" in self.head.log.read_text()
                or self.head.pids("raylet/raylet")
            ),
            "the head",
        )
        self.workers = [self.add_worker(name, wait=False) for name in ("one", "two")]
        self.await_cpus(2)
        self.await_mlflow()

    def study(self, name):
        study = study_of(MODELS, {"path": "panel.parquet"}, refit_every=4) | {"name": name}
        (self.private / f"{name}.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        return self.private / f"{name}.yaml"

    def start_postgres(self):
        programs, data = (
            max(Path("/usr/lib/postgresql").glob("*/bin")),
            self.network.scratch / "postgres",
        )
        data.mkdir()
        shutil.chown(data, "postgres")
        as_postgres = ["setpriv", "--reuid", "postgres", "--regid", "postgres", "--clear-groups"]
        assert (
            self.tracker.run(*as_postgres, programs / "initdb", "--no-sync", data).returncode == 0
        )
        self.tracker.start(*as_postgres, programs / "postgres", "-D", data, "-k", data, "-F")
        until(
            lambda: self.tracker.run(programs / "pg_isready", "-h", "127.0.0.1").returncode == 0,
            "PostgreSQL",
        )

    def start_mlflow(self, *, wait=True):
        self.tracker.start(
            *("mlflow", "server", "--host", self.tracker.address, "--workers", 1),
            *("--backend-store-uri", "postgresql+psycopg2://postgres@127.0.0.1/postgres"),
            *("--artifacts-destination", self.network.scratch / "artifacts"),
            env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""},
        )
        if wait:
            self.await_mlflow()

    def await_mlflow(self):
        probe = f"until echo >/dev/tcp/{self.tracker.address}/5000; do sleep 0.5; done"
        assert self.head.run("timeout", 120, "bash", "-c", probe).returncode == 0, (
            self.tracker.log.read_text()
        )

    def add_worker(self, name, *flags, wait=True, env=None):
        host = self.network.add(name)
        host.start(
            *RAY,
            "--address",
            self.address,
            "--num-cpus",
            1,
            "--node-ip-address",
            host.address,
            *flags,
            env=env,
        )
        if wait:
            until(lambda: host.pids("runtime_env/agent"), f"worker {name}")
        return host

    def await_cpus(self, count):
        script = (
            f"import ray, time; ray.init('{self.address}')\n"
            f"while ray.cluster_resources().get('CPU') != {count}: time.sleep(0.3)"
        )
        done = self.head.run("timeout", 120, "python", "-c", script)
        assert done.returncode == 0, done.stderr + self.head.log.read_text()

    def launch(self, name):
        return self.head.start(
            *("hyperlens", "run", self.study(name), "--out", self.private / name),
            *(
                "--address",
                self.address,
                "--tracking-uri",
                self.tracking_uri.replace("//", f"//me:{self.password}@"),
            ),
            env=dict.fromkeys(
                ("MLFLOW_TRACKING_TOKEN", "AWS_SECRET_ACCESS_KEY"), self.password[::-1]
            ),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )

    def await_results(self, name, count, running):
        def enough():
            assert running.poll() is None, running.stdout.read()
            return len(list((self.private / name).glob("scores/*.parquet"))) >= count

        until(enough, f"{count} results")

    def leaks(self, said):
        """Where a secret stands: in the output, a study folder, or Ray's and MLflow's files."""
        secrets = (self.password, self.password[::-1], self.network.environment["RAY_AUTH_TOKEN"])
        search = ["grep", "-rlF", "-D", "skip", *(f"-e{secret}" for secret in secrets)]
        found = subprocess.run(
            [*search, "-", self.private, self.network.scratch],
            input=said,
            capture_output=True,
            text=True,
            check=False,
        )
        return found.stdout.splitlines()

    def assert_undisturbed(self, name, running=None):
        """The tables of a single machine, and exactly one finished MLflow run per configuration."""
        said = running.communicate(timeout=300)[0] if running else ""
        assert running is None or running.returncode == 0, said
        results = hyperlens.load(self.private / name)
        for table in TABLES:
            assert_frame_equal(results.table(table), self.expected.table(table), abs_tol=1e-7)
        counted = self.head.run("python", "-c", COUNT_RUNS, self.tracking_uri, name)
        configs = results.table("configs")["config", "r2_oos"].iter_rows()
        assert sorted(json.loads(counted.stdout)) == sorted(
            [c, "FINISHED", r2] for c, r2 in configs
        )
        return said


@pytest.fixture(scope="session")
def network():
    tool("ip")
    assert os.geteuid() == 0, "network namespaces need root"
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as private:
        Path(scratch).chmod(0o755)
        install_example_family(Path(scratch, "site"))
        network = Network(Path(scratch), Path(private))
        try:
            yield network
        finally:
            network.close()


@pytest.fixture(scope="session")
def cluster(network):
    return Cluster(network, network.private)
