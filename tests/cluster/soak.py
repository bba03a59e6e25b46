"""A hundred random faults, across fits, searches and analyses. `make soak` runs it; CI does not.

The seed fixes the order of the faults and the pauses between them, but not what they interrupt.
"""

import os
import random
import subprocess
import time
from collections import Counter
from contextlib import suppress

import yaml

from hyperlens.runner import run_backtest
from tests.cluster.network import until
from tests.helpers import study_of

FAULTS, SEED = int(os.environ.get("SOAK_FAULTS", 100)), int(os.environ.get("SOAK_SEED", 0))
KINDS = ("worker", "node", "driver", "mlflow", "disk", "file")
WORKING = "_TaskTrainable"
MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "forest": {"family": "forest", "grid": {"trees": 300, "depth": [2, 5], "features": 3}},
    "net": {"family": "network", "grid": {"epochs": 4, "batch_size": 500, "l1": [0, 0.001]}},
    "search": {"family": "xgboost", "grid": {"trees": 20}, "search": {"space": "narrow"}},
}
ANALYSES = {
    "explain": {"models": ["lasso", "forest"]},
    "intervals": {"models": "net", "draws": 30, "steps": 2},
    "allocations": {"models": "net", "firms": 12, "history": 24, "top": 5},
}


class Soak:
    def __init__(self, cluster):
        self.cluster, self.rng = cluster, random.Random(SEED)
        self.hits, self.said = Counter(), []
        self.name, self.running, self.mlflow_is_down = None, None, False

    @property
    def folder(self):
        return self.cluster.private / self.name

    def stage(self):
        """What the study is doing, as far as its folder shows."""
        stored = {kind: len(list(self.folder.glob(f"{kind}/*.parquet"))) for kind in self.whole}
        if stored["scores"] < self.whole["scores"]:
            return "fits and searches"
        return "analyses" if stored["analyses"] < self.whole["analyses"] else "concluding"

    def keep_running(self):
        """Start the driver again if it has ended. Gives False once the study is whole."""
        if self.running is not None and self.running.poll() is None:
            return True
        if self.running is not None:
            self.said.append(self.running.communicate()[0])
            if self.running.returncode == 0 and not self.disturbed:
                return False
        self.mend()
        self.running, self.disturbed = self.cluster.launch(self.name), False
        return True

    def mend(self):
        (self.folder / "filler").unlink(missing_ok=True)
        if self.mlflow_is_down:
            self.cluster.start_mlflow()
            self.mlflow_is_down = False

    def await_progress(self):
        """Let the study store something, so that the faults fall all along its course."""

        def files():
            return {(p, p.stat().st_mtime_ns) for p in self.folder.glob("*/*.parquet")}

        before, deadline = files(), time.monotonic() + 60
        wanted = self.rng.choice([0, 1, 1, 2, 3])
        while self.keep_running() and time.monotonic() < deadline:
            if len(files() - before) >= wanted or self.stage() == "concluding":
                time.sleep(self.rng.uniform(0, 4 if self.stage() == "concluding" else 0.5))
                return self.keep_running()
            time.sleep(0.05)
        return self.running.poll() is None

    def strike(self, kind):
        """Cause a fault, and say whether there was something for it to hit."""
        cluster, rng = self.cluster, self.rng
        if kind == "worker":
            busy = [host for host in cluster.workers if host.pids(WORKING)]
            if not busy:
                return False
            rng.choice(busy).kill(WORKING)
        elif kind == "node":
            cluster.workers.pop(rng.randrange(2)).kill()
            name = f"n{len(cluster.network.hosts)}"
            cluster.workers.append(cluster.add_worker(name, wait=False))
        elif kind == "driver":
            self.running.kill()
            self.running.wait()
        elif kind == "mlflow":
            if self.mlflow_is_down:
                cluster.start_mlflow()
            cluster.tracker.kill("mlflow")
            self.mlflow_is_down = self.disturbed = True
        elif kind == "disk":
            line = ["dd", "if=/dev/zero", f"of={self.folder}/filler", "bs=64k"]
            subprocess.run(line, capture_output=True, check=False)
            with suppress(subprocess.TimeoutExpired):
                self.running.wait(rng.uniform(0.5, 4))
            (self.folder / "filler").unlink(missing_ok=True)
            self.disturbed = True
        else:
            files = [*self.folder.glob("*/*.parquet"), *self.folder.glob("test-rows-*.parquet")]
            if not (files := sorted([*files, *self.folder.glob("snapshot.zip")])):
                return False
            victim = rng.choice(files)
            os.truncate(victim, rng.randrange(victim.stat().st_size or 1))
            self.disturbed = True
        return True

    def run_study(self, name, kinds):
        self.name, self.running = name, None
        self.folder.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=60m", "none", self.folder], check=True)
        try:
            late = 0  # A study that is struck again and again at its end would never get there.
            while kinds and late < 3 and self.await_progress():
                stage = self.stage()
                late += stage == "concluding"
                kind = next((kind for kind in kinds if self.strike(kind)), None)
                if kind is not None:
                    kinds.remove(kind)
                    self.hits[kind, stage] += 1
                    print(f"{name}: {self.hits.total()}. {kind}, during {stage}", flush=True)
            if self.running.poll() is None or self.disturbed or self.running.returncode:
                until(lambda: not self.keep_running(), "the study to end", 600)
            self.cluster.assert_undisturbed(name)
            assert self.cluster.leaks("".join(self.said)) == []
        finally:
            self.running.kill()
            subprocess.run(["umount", "--lazy", self.folder], check=True)


def test_study_ends_as_if_undisturbed(cluster):
    def study(name):
        settings = study_of(MODELS, {"path": "panel.parquet"}, test_start="2004-01", refit_every=6)
        path = cluster.private / f"{name}.yaml"
        path.write_text(yaml.safe_dump(settings | ANALYSES | {"name": name}, sort_keys=False))
        return path

    cluster.study, soak = study, Soak(cluster)
    cluster.expected = run_backtest(study("whole"), None, cluster.private / "whole")
    soak.whole = {
        k: len(list(cluster.expected.path.glob(f"{k}/*"))) for k in ("scores", "analyses")
    }
    kinds, studies = [soak.rng.choice(KINDS) for _ in range(FAULTS)], 0
    while kinds:
        soak.run_study(f"soak-{(studies := studies + 1)}", kinds)
    print(
        f"{studies} studies",
        *(f"{n} x {k}, {s}" for (k, s), n in sorted(soak.hits.items())),
        sep="\n",
    )
    assert [said for said in soak.said if "Traceback" in said] == []
    assert not cluster.head.pids("hyperlens\0run")
    until(lambda: not any(host.pids(WORKING) for host in cluster.network.hosts), "workers to end")
