"""A study in one file, for dashboards: monthly scores and finished tables, and no firm's data."""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl

from hyperlens.common.columns import Unit
from hyperlens.common.table_formats import format_table
from hyperlens.evaluation.accuracy import Benchmark
from hyperlens.store.calendar import Calendar
from hyperlens.store.files import MANIFEST, SNAPSHOT
from hyperlens.store.fits import complete_scores
from hyperlens.store.folder import StudyFolder
from hyperlens.store.legacy.snapshots import complete_months, complete_tables, complete_traded
from hyperlens.store.manifest import parse_manifest
from hyperlens.store.saved import NOTES, Saved, read_saved
from hyperlens.store.study import ScoredStudy, StoredStudy

_OF_THE_MEAN = ("window_mean", "mean_gain", "mean_return")


def months_table(calendar: Calendar) -> pl.DataFrame:
    """Return the calendar with a row for each test month."""
    return pl.DataFrame(
        {"month": calendar.months, "refit": calendar.refit_of_month}
        | vars(calendar.benchmark)
        | {name: getattr(calendar, name) for name in _OF_THE_MEAN}
    )


def calendar_from(months: pl.DataFrame, refits: list[str]) -> Calendar:
    """Return the calendar of a `months_table`."""
    return Calendar(
        months["month"].to_list(),
        refits,
        months["refit"].to_numpy(),
        Benchmark(months["mse"].to_numpy(), months["firms"].to_numpy()),
        *(months[name].to_numpy() for name in _OF_THE_MEAN),
    )


def write_snapshot(
    study: StoredStudy,
    saved: Saved,
    units: Mapping[str, Mapping[str, Unit]],
    captions: Mapping[str, str],
    *,
    finished: bool,
) -> Path:
    """Write snapshot.zip into the study's folder. `units` and `captions` are by table."""
    buffer = io.BytesIO()
    used = np.unique(np.concatenate([model.all_rows for model in study.models.values()]))
    frames = {f"tables/{name}": table for name, table in saved.tables.items()}
    if saved.traded is not None:
        frames["traded"] = saved.traded
    frames["scores"] = study.scores.frame[used[used >= 0]]
    frames["months"] = months_table(study.calendar)
    notes = {
        "written_by": version("hyperlens"),
        "edition": study.revision,
        "finished": finished,
        "oracle": saved.oracle,
        "mlflow": saved.mlflow,
        "units": units,
        "captions": captions,
    }
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(MANIFEST, study.manifest.model_dump_json(), zipfile.ZIP_DEFLATED)
        archive.writestr(NOTES, json.dumps(notes), zipfile.ZIP_DEFLATED)
        for name, frame in frames.items():
            archive.writestr(f"{name}.parquet", format_table(frame, "parquet"))
    return study.folder.derived.write(SNAPSHOT, study.revision, buffer.getvalue())


def read_snapshot(path: Path) -> ScoredStudy:
    """Return the study in a snapshot: every table and the monthly scores, but no forecasts."""
    with zipfile.ZipFile(path) as archive:
        manifest = parse_manifest(archive.read(MANIFEST), SNAPSHOT)
        revision, saved = json.loads(archive.read(NOTES))["edition"], read_saved(archive)
        months = complete_months(pl.read_parquet(archive.read("months.parquet")), _OF_THE_MEAN)
        scores = pl.read_parquet(archive.read("scores.parquet"))
    calendar = calendar_from(months, manifest.refits)
    study = ScoredStudy(manifest, calendar, complete_scores(scores), revision)
    tables, traded = complete_tables(saved.tables, manifest), complete_traded(saved.traded)
    study.saved = replace(saved, tables=tables, traded=traded)
    return study


def open_study(folder: StudyFolder) -> StoredStudy:
    """Open a study folder, with the tables of its snapshot if that is fresh."""
    study = StoredStudy(folder)
    if folder.derived.is_fresh(SNAPSHOT, study.revision):
        # The folder is the record, and the snapshot only a short cut.
        with (
            suppress(OSError, zipfile.BadZipFile),
            zipfile.ZipFile(folder.path / SNAPSHOT) as archive,
        ):
            study.saved = read_saved(archive)
    return study
