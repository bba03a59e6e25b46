"""Reading a study of the paper's size: 2,000 elastic nets in 10 models, 300 test months of 1,500
firms, three validation lengths. A new process loads it, builds every table and the report.
Then the dashboard is opened on it in Chromium."""

import sys
import tempfile
import time
from pathlib import Path

import hyperlens
from benchmarks.speed import system
from benchmarks.speed.browsing import browse
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest, write_report


def build(folder: Path) -> None:
    """Without Ray or MLflow, which are not what is measured here."""
    models = {
        f"model {n}": {
            "family": "enet",
            "grid": {
                "alpha": {"geomspace": [1e-5 * (1 + n / 10), 0.015, 20]},
                "l1_ratio": {"linspace": [0.1, 1, 10]},
            },
        }
        for n in range(10)
    }
    data = {
        "simulate": {
            "kind": "market",
            "firms": 1670,
            "months": 444,
            "characteristics": 6,
            "start": "1985-01",
        }
    }
    schedule = {"test_start": "1997-01", "validation": [6, 24, 120]}

    run_backtest({"data": data, "schedule": schedule, "models": models}, None, folder)


def read(folder: str) -> None:
    results = hyperlens.load(folder)
    rows = {name: len(results.table(name)) for name in TABLES}
    results.details.save_snapshot()
    size = write_report(results).stat().st_size
    started = time.perf_counter()
    results.validate("model 3", 24, where={"alpha": lambda alpha: alpha < 0.001})
    milliseconds = 1000 * (time.perf_counter() - started)
    print(f"{rows['configs']:,} configurations, report {size / 1e6:.1f} MB")
    print(f"validating a sub-grid: {milliseconds:.1f} ms, target 100 ms")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder))
        run = system.watch(["-m", "benchmarks.speed.queries", folder], memory=True)
        browsing = browse(folder)
    print(run.output, end="")
    print(
        f"tables and report: {run.seconds:.1f} s and {run.peak_bytes / 1e9:.2f} GB, target 20 s "
        "and 2 GB"
    )
    print(browsing)


if __name__ == "__main__":
    read(sys.argv[1])
