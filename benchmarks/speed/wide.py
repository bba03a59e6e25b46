"""Generated CSVs of up to 5,000 features (6,000 rows) and of up to 20,000 tickers (360 months).
A new process makes the panel of each. A file of 10 columns shows what starting it costs."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from benchmarks.speed import system
from hyperlens.common.months import format_month
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study


def noise(rows: int, columns: int) -> pl.DataFrame:
    return pl.from_numpy(np.random.default_rng(0).normal(0, 0.1, (rows, columns)), orient="row")


def months(count: int) -> list[str]:
    return [format_month(12 * 1990 + month) for month in range(count)]


def with_features(count: int) -> tuple[pl.DataFrame, dict[str, str]]:
    keys = {"id": np.tile(np.arange(100), 60), "month": np.repeat(months(60), 100)}
    values = noise(6000, count + 1).rename({"column_0": "return"})
    return pl.DataFrame(keys).hstack(values), {"timing": "lagged"}


def with_tickers(count: int) -> tuple[pl.DataFrame, dict[str, str]]:
    return pl.DataFrame({"date": months(360)}).hstack(noise(360, count)), {"preset": "wide-returns"}


def read(frame: pl.DataFrame, data: dict[str, str]) -> system.Watched:
    with tempfile.TemporaryDirectory() as name:
        csv, study = Path(name, "wide.csv"), Path(name, "study.yaml")
        frame.write_csv(csv, float_precision=5)
        settings = {"schedule": {"test_start": 199301}, "models": {"m": {"family": "ols"}}}
        study.write_text(yaml.safe_dump({"data": data | {"path": str(csv)}} | settings))
        return system.watch(["-m", "benchmarks.speed.wide", study], memory=True)


def main() -> None:
    os.environ["HYPERLENS_CACHE"] = "off"
    for name, make, most in (("features", with_features, 5000), ("tickers", with_tickers, 20_000)):
        start, quarter, whole = (read(*make(count)) for count in (10, most // 4, most))
        seconds = (whole.seconds - start.seconds) / (quarter.seconds - start.seconds)
        memory = (whole.peak_bytes - start.peak_bytes) / (quarter.peak_bytes - start.peak_bytes)
        print(
            f"{most:,} {name}, a panel of {whole.output.strip()}: {whole.seconds:.1f} s and "
            f"{whole.peak_bytes / 1e9:.2f} GB. Beyond the start, that is {seconds:.1f}x the time "
            f"and {memory:.1f}x the memory of a quarter as many, target 4x",
            flush=True,
        )


if __name__ == "__main__":
    print(build_panel(read_study(sys.argv[1], FAMILIES)).matrix.features.shape)
