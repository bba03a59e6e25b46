"""A CSV of GKX's size, generated: 4.1 million rows of 97 columns, 29% missing, sorted by month.
Each side is a new process that reads it, ranks by month, fills gaps and makes industry dummies."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from benchmarks.speed import system

MONTHS, FIRMS, CHARACTERISTICS = 780, 5260, 93


def write_csv(path: Path) -> None:
    rng = np.random.default_rng(0)
    names = ["mvel1", *(f"c{number}" for number in range(1, CHARACTERISTICS))]
    with path.open("wb") as file:
        for month in range(MONTHS):
            values = np.where(
                rng.random((CHARACTERISTICS, FIRMS)) < 0.29,
                np.nan,
                rng.normal(size=(CHARACTERISTICS, FIRMS)),
            )
            ids = 10_000 + 35 * month + np.arange(FIRMS)
            keys = {
                "permno": ids,
                "DATE": (1957 + month // 12) * 10_000 + (month % 12 + 1) * 100 + 28,
            }
            keys |= {"RET": rng.normal(0, 0.1, FIRMS), "sic2": 1 + ids % 74}
            frame = pl.DataFrame(keys | dict(zip(names, values, strict=True))).fill_nan(None)
            frame.write_csv(file, include_header=month == 0, float_precision=9)


def with_pandas(path: str) -> np.ndarray:
    import pandas as pd

    table = pd.read_csv(path).sort_values(["DATE", "permno"])
    by_month = table.drop(columns=["permno", "RET", "sic2"]).groupby("DATE")
    ranks = (2 * by_month.rank() / (by_month.transform("count") + 1) - 1).fillna(0)
    return pd.concat([ranks, pd.get_dummies(table["sic2"])], axis=1).to_numpy(np.float32)


def with_hyperlens(path: str) -> np.ndarray:
    from hyperlens.models.registry import FAMILIES
    from hyperlens.panel.build import build_panel
    from hyperlens.spec.study import read_study

    return build_panel(read_study(path, FAMILIES)).matrix.features


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        csv, study = Path(name, "gkx.csv"), Path(name, "study.yaml")
        write_csv(csv)
        data = {"path": str(csv), "preset": "gkx"}
        study.write_text(
            yaml.safe_dump(
                {
                    "data": data,
                    "schedule": {"test_start": 199701},
                    "models": {"m": {"family": "ols"}},
                }
            )
        )
        os.environ["HYPERLENS_CACHE"] = name
        print(f"{csv.stat().st_size / 1e9:.1f} GB")
        first, again, plain = (
            system.watch(["-m", "benchmarks.speed.reading", path], memory=True)
            for path in (study, study, csv)
        )
    print(
        f"prepared in {first.seconds:.0f} s and {first.peak_bytes / 1e9:.1f} GB, target 180 s "
        "and 8 GB"
    )
    print(f"reopened in {again.seconds:.1f} s, target 5 s")
    print(
        f"pandas: {plain.seconds:.0f} s and {plain.peak_bytes / 1e9:.1f} GB = "
        f"{plain.seconds / first.seconds:.1f}x"
    )
    print("the same values:", first.output == again.output == plain.output)


if __name__ == "__main__":
    features = (with_pandas if sys.argv[1].endswith(".csv") else with_hyperlens)(sys.argv[1])
    print(features.shape, features[::100_003].tolist())
