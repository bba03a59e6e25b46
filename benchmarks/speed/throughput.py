"""What the driver can take: Tune trials a second when a unit costs nothing, the one writer's rate,
and MLflow runs a second on SQLite."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import fit_here, timed
from hyperlens.engine.cluster import ray_session
from hyperlens.engine.nodes import TrialResources
from hyperlens.engine.trials import run_trials, share
from hyperlens.runner import prepare
from hyperlens.store.study import StoredStudy
from hyperlens.tracking.mirror import Mirror


def main() -> None:
    study = {
        "data": {"simulate": {"kind": "market", "firms": 20, "months": 330, "characteristics": 3}},
        "schedule": {"test_start": "1982-07", "refit_every": 1, "validation": []},
        "models": {"m": {"family": "mean"}},
    }
    with tempfile.TemporaryDirectory() as name:
        prepared, arrivals = prepare(study, None, name), []
        units, folder = prepared.missing(), prepared.folder
        with ray_session(2) as scratch:
            receive = lambda *_: arrivals.append((time.perf_counter(), time.process_time()))  # noqa: E731
            run_trials(
                units, [TrialResources(1)] * len(units), share(prepared.matrix), scratch, receive
            )
        wall, driver = np.subtract(arrivals[-1], arrivals[50]) / (len(arrivals) - 51)
        print(
            f"Tune: {1 / wall:.0f} trials a second on 2 workers; {1000 * driver:.0f} ms of the "
            "driver's CPU each"
        )
        prepared.begin()
        payload = np.random.default_rng(0).bytes(20_000_000)
        seconds, _ = timed(lambda: [folder.add({f"forecasts/{n}": payload}) for n in range(50)])
        print(f"writer: {1000 / seconds:.0f} MB a second")
        study["schedule"] = {"test_start": "1982-07", "validation": []}
        study["models"] = {"m": {"family": "enet", "grid": "paper"}}
        prepared = fit_here(study, Path(name, "mirrored"))
        mirror = Mirror(prepared.folder.path, prepared.manifest, None)
        print(
            f"MLflow: {261 / timed(mirror.update, StoredStudy(prepared.folder))[0]:.0f} runs a "
            "second, 25 steps each"
        )
