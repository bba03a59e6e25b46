"""A long CSV of daily prices, generated: 20 million rows of 5,000 tickers, sorted by ticker.
A new process makes the monthly panel of it, with the features derived from past returns."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from benchmarks.speed import system
from benchmarks.speed.reading import with_hyperlens

DAYS, TICKERS = 4000, 5000


def write_csv(path: Path) -> None:
    rng, days = np.random.default_rng(0), np.busday_offset("2005-01-03", np.arange(DAYS))
    with path.open("wb") as file:
        for ticker in range(TICKERS):
            price = 30 * np.exp(rng.normal(0, 0.02, DAYS).cumsum())
            quotes = dict.fromkeys(("Open", "High", "Low", "Close", "Adj Close"), price)
            quotes |= {"Volume": rng.integers(1000, 10**6, DAYS)}
            frame = pl.DataFrame({"Date": days, "Ticker": f"T{ticker}"} | quotes)
            frame.write_csv(file, include_header=ticker == 0, float_precision=4)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        csv, study = Path(name, "daily.csv"), Path(name, "study.yaml")
        write_csv(csv)
        data = {"path": str(csv), "preset": "long-prices"}
        models = {"m": {"family": "ols"}}
        study.write_text(
            yaml.safe_dump({"data": data, "schedule": {"test_start": 201501}, "models": models})
        )
        os.environ["HYPERLENS_CACHE"] = "off"
        print(f"{csv.stat().st_size / 1e9:.1f} GB")
        run = system.watch(["-m", "benchmarks.speed.daily", study], memory=True)
    print(f"a panel of {run.output.strip()} in {run.seconds:.0f} s")
    print(f"peak memory: {run.peak_bytes / 1e9:.1f} GB, target 4 GB")


if __name__ == "__main__":
    print(with_hyperlens(sys.argv[1]).shape)
