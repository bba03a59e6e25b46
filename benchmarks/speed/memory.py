"""Ten times the rows: a short study of four families, from a Parquet file, on 2 cores.
Memory is the peak over all processes, sampled every 0.3 s. A tiny panel gives the fixed amount,
and hyperlens 0.3 runs the largest too."""

import re
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common import PAPER_SHAPE
from benchmarks.speed import system
from benchmarks.speed.earlier import ROOT, released_tree
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate

MODELS = {
    "enet": {"family": "enet", "grid": {"alpha": [0.0001, 0.001], "l1_ratio": [0.2, 0.8]}},
    "forest": {"family": "forest", "grid": {"trees": 10, "depth": 8, "features": [3, 50]}},
    "xgboost": {"family": "xgboost", "grid": {"trees": 10, "depth": 4, "learning_rate": 0.01}},
    "network": {"family": "network", "grid": {"epochs": 2, "seeds": 4}},
}


def measure(folder: Path, firms: int, tree: Path = ROOT) -> tuple[float, float, int, int]:
    path = folder / f"{firms}.parquet"
    simulate(Simulate(**PAPER_SHAPE, firms=firms, months=240)).write_parquet(path)
    rows = pl.scan_parquet(path).select(pl.len()).collect().item()
    study = {
        "data": {
            "path": str(path),
            "timing": "lagged",
            "industry": "industry",
            "size": "size",
            "volume": "volume",
        },
        "schedule": {"test_start": "1995-01", "validation": 12},
        "models": MODELS,
    }
    out = folder / f"{tree.name}-{firms}"
    run = system.hyperlens("run", study, out, cpus=2, memory=True, tree=tree)
    panel, fitting = rows * 140 * 4, system.fitting_seconds(out)
    planned = re.findall(
        r"Memory +about (\S+ \S+)", system.hyperlens("plan", study, folder / "plan").output
    )
    print(
        f"{rows:,} rows ({panel / 1e9:.2f} GB): {run.seconds:.0f} s, {fitting:.0f} s of fitting, "
        f"peak {run.peak_bytes / 1e9:.2f} GB (planned {planned[0]})",
        flush=True,
    )
    return run.seconds, fitting, run.peak_bytes, panel


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, released_tree("0.3") as released:
        tiny, small, large = (measure(Path(folder), firms) for firms in (60, 1390, 13_900))
        print("hyperlens 0.3:")
        before = measure(Path(folder), 13_900, released)
    print(f"the peak is {large[2] / before[2]:.2f}x that of hyperlens 0.3, target 1.25x")
    print(
        f"time grows {large[0] / small[0]:.1f}x, fitting alone {large[1] / small[1]:.1f}x, "
        "target 12x"
    )
    print(
        f"peak beyond the fixed amount: {(large[2] - tiny[2]) / large[3]:.2f}x the panel, target 3x"
    )
