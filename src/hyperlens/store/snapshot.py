"""A study in one file, for dashboards: monthly scores and finished tables, and no firm's data."""

import io
import json
import zipfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.evaluation.accuracy import Benchmark
from hyperlens.store.calendar import Calendar
from hyperlens.store.files import MANIFEST, SNAPSHOT, revision_of, write_atomically
from hyperlens.store.fits import complete_scores
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import parse_manifest
from hyperlens.store.study import StoredStudy

_OF_THE_MEAN = ("window_mean", "mean_gain", "mean_return")


def write_snapshot(
    study: StoredStudy,
    tables: Mapping[str, pl.DataFrame],
    oracle: dict[str, float] | None,
    traded: pl.DataFrame,
) -> Path:
    """Write snapshot.zip into the study's folder, with these finished tables."""
    calendar, buffer = study.calendar, io.BytesIO()
    used = np.unique(np.concatenate([model.all_rows for model in study.models.values()]))
    frames = {f"tables/{name}": table for name, table in tables.items()}
    frames["traded"] = traded
    frames["scores"] = study.scores.frame[used[used >= 0]]
    frames["months"] = pl.DataFrame(
        {"month": calendar.months, "refit": calendar.refit_of_month}
        | vars(calendar.benchmark)
        | {name: getattr(calendar, name) for name in _OF_THE_MEAN}
    )
    notes = {
        "written_by": version("hyperlens"),
        "edition": study.revision,
        "oracle": oracle,
        "mlflow": study.mlflow,
    }
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(MANIFEST, study.manifest.model_dump_json(), zipfile.ZIP_DEFLATED)
        archive.writestr("notes.json", json.dumps(notes), zipfile.ZIP_DEFLATED)
        for name, frame in frames.items():
            frame.write_parquet(content := io.BytesIO())
            archive.writestr(f"{name}.parquet", content.getvalue())
    write_atomically(study.folder.path / SNAPSHOT, buffer.getvalue())
    return study.folder.path / SNAPSHOT


def restamp_snapshot(folder: Path) -> None:
    """Mark the snapshot as current, after a change of files that changed none of its tables."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(folder / SNAPSHOT) as old, zipfile.ZipFile(buffer, "w") as new:
        notes = json.loads(old.read("notes.json")) | {"edition": revision_of(folder)}
        for entry in old.infolist():
            new.writestr(
                entry, json.dumps(notes) if entry.filename == "notes.json" else old.read(entry)
            )
    write_atomically(folder / SNAPSHOT, buffer.getvalue())


class Snapshot(StoredStudy):
    """A study read from its snapshot: every table and the monthly scores, but no forecasts."""

    has_forecasts = False  # So a table that came after it was written is empty.

    def __init__(self, path: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            manifest = parse_manifest(archive.read(MANIFEST), SNAPSHOT)
            notes = json.loads(archive.read("notes.json"))
            frames = {
                name.removesuffix(".parquet").removeprefix("tables/"): pl.read_parquet(
                    archive.read(name)
                )
                for name in archive.namelist()
                if name.endswith(".parquet")
            }
        months, scores = frames.pop("months"), frames.pop("scores")
        benchmark = Benchmark(months["mse"].to_numpy(), months["firms"].to_numpy())
        unknown = np.full(len(months), np.nan)
        of_the_mean = (months[n].to_numpy() if n in months else unknown for n in _OF_THE_MEAN)
        calendar = Calendar(
            months["month"].to_list(),
            manifest.refits,
            months["refit"].to_numpy(),
            benchmark,
            *of_the_mean,
        )
        self._index(manifest, calendar, complete_scores(scores).hstack(scores[["file"]]))
        self.revision, self.mlflow = notes["edition"], notes["mlflow"]
        self.written_by = notes["written_by"]
        self.saved = dict(frames)
        self.saved["oracle"] = notes["oracle"]


def snapshot_or_folder(folder: StudyFolder) -> StoredStudy:
    """The study from its snapshot if that is up to date, which is quicker, or else in full."""
    try:
        snapshot = Snapshot(folder.path / SNAPSHOT)
        written = snapshot.revision, snapshot.written_by
        if (
            written == (revision_of(folder.path), version("hyperlens"))
            and "loadings" in snapshot.saved
        ):
            snapshot.folder = folder
            return snapshot
    except (OSError, KeyError, zipfile.BadZipFile, InputError):
        pass  # The folder is the record, and the snapshot only a short cut.
    return StoredStudy(folder)
