"""A file of 100 configurations made elsewhere, on the test rows of US stocks and two years before.
The time and peak memory of a whole `hyperlens run`: reading both files, every table, the report and
MLflow. It needs the panel of docs/us-equities.md."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from benchmarks.common import us_study
from benchmarks.speed import system
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.spec.study import read_study


def write_files(rows: pl.DataFrame, folder: Path) -> list[Path]:
    rng, paths = np.random.default_rng(0), [folder / "mine.parquet", folder / "mine.csv"]

    def table(depth: int, rate: float) -> pl.DataFrame:
        forecast = rng.normal(0.01, 0.005, len(rows)).astype(np.float32)
        return rows.with_columns(depth=depth, rate=rate, forecast=forecast)

    schema = table(1, 1.0).to_arrow().schema
    with pq.ParquetWriter(paths[0], schema) as parquet, paths[1].open("wb") as csv:
        for depth, step in itertools.product(range(1, 11), repeat=2):
            part = table(depth, step / 100)
            parquet.write_table(part.to_arrow())
            part.write_csv(csv, include_header=depth == step == 1)
    return paths


def main() -> None:
    if (study := us_study()) is None:
        return print("skipped: set US_PANEL to the file of US stocks")
    study["data"] = {k: v for k, v in study["data"].items() if k not in ("derive", "industry")}
    study |= {"data": study["data"] | {"features": []}, "models": {"m": {"family": "mean"}}}
    rows = build_panel(read_study(study, FAMILIES)).rows.select("id", "month")
    with tempfile.TemporaryDirectory() as name:
        rows = rows.filter(pl.col("month") >= "2010-01")
        for path in write_files(rows, Path(name)):
            study["models"] = {"mine": {"family": "external", "path": str(path)}}
            run = system.hyperlens("run", study, Path(name, path.suffix[1:]), memory=True)
            print(
                f"{100 * len(rows):,} rows in {path.stat().st_size / 1e9:.1f} GB of "
                f"{path.suffix[1:]}: {run.seconds:.0f} s and {run.peak_bytes / 1e9:.1f} GB, "
                "target 120 s and 4 GB",
                flush=True,
            )
    return None
