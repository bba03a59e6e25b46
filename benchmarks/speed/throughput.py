"""What the driver can take: Tune trials a second when a task costs nothing, the one writer's rate,
and MLflow runs a second on SQLite."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import market, timed
from benchmarks.speed.sleeping import Sleeper, sleep_through
from hyperlens.runner import prepare, run_backtest
from hyperlens.tracking.mirror import Mirror


def main() -> None:
    _, _, ends, cpu = sleep_through([Sleeper(0) for _ in range(300)], 2, market(20, 276))
    wall, driver = ((times[-1] - times[50]) / (len(times) - 51) for times in (ends, cpu))
    print(f"Tune: {1 / wall:.0f} trials a second on 2 workers; {1000 * driver:.0f} ms of CPU each")
    study = {
        "data": {"simulate": {"kind": "market", "firms": 20, "months": 330, "characteristics": 3}},
        "schedule": {"test_start": "1982-07", "validation": []},
        "models": {"m": {"family": "enet", "grid": "paper"}},
    }
    with tempfile.TemporaryDirectory() as name:
        prepared = prepare(study, None, name)
        folder = prepared.folder
        prepared.begin()
        payload = np.random.default_rng(0).bytes(20_000_000)
        seconds, _ = timed(lambda: [folder.add({f"forecasts/{n}": payload}) for n in range(50)])
        print(f"writer: {1000 / seconds:.0f} MB a second")
        results = run_backtest(study, None, Path(name, "mirrored"))
        mirror = Mirror(results.path, results.details.manifest, None)
        print(f"MLflow: {261 / timed(mirror.update, results)[0]:.0f} runs a second, 25 steps each")
