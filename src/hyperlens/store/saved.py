"""What a snapshot holds beside the scores: all that was computed when it was written."""

import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.store.derived import DerivedCache
from hyperlens.store.files import SNAPSHOT, revision_of

NOTES = "notes.json"


@dataclass
class Saved:
    """Results that need not be computed again. It is empty for a study without a snapshot."""

    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    traded: pl.DataFrame | None = None  # The monthly series behind the metrics that take trading.
    oracle: dict[str, float] | None = None
    mlflow: dict[str, Any] = field(default_factory=dict)  # Where the study's runs are.
    finished: bool = True  # Whether the study had all its results and analyses.


@dataclass
class Aggregates:
    """What a study's tables have taken from firms' data: see `store.aggregates`."""

    # By group, and then by subject: an array shaped (the group's `names`, test months).
    series: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    names: dict[str, Sequence[str]] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


def read_saved(archive: zipfile.ZipFile) -> Saved:
    """Return the results that an open snapshot holds."""
    notes, names = json.loads(archive.read(NOTES)), archive.namelist()
    tables = {
        Path(name).stem: pl.read_parquet(archive.read(name))
        for name in names
        if name.startswith("tables/")
    }
    traded = pl.read_parquet(archive.read("traded.parquet")) if "traded.parquet" in names else None
    return Saved(tables, traded, notes["oracle"], notes["mlflow"], notes.get("finished", True))


def read_finished_table(
    folder: Path, name: str
) -> tuple[pl.DataFrame, dict[str, Column], str] | None:
    """Return a table, its columns and its caption, from the fresh snapshot of a finished study."""
    if not DerivedCache(folder).is_fresh(SNAPSHOT, revision_of(folder)):
        return None
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(folder / SNAPSHOT) as archive:
        notes = json.loads(archive.read(NOTES))
        if notes["finished"] and name in notes["units"]:
            columns = {
                each: Column(each, Unit(unit)) for each, unit in notes["units"][name].items()
            }
            table = pl.read_parquet(archive.read(f"tables/{name}.parquet"))
            return table, columns, notes["captions"][name]
    return None
