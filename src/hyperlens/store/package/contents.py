"""A study as the files of a package, and back."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError
from hyperlens.spec.document import dump_document
from hyperlens.spec.schema import Baselines, Portfolios
from hyperlens.store.calendar import Calendar
from hyperlens.store.files import MANIFEST
from hyperlens.store.fits import MONTHLY, complete_scores
from hyperlens.store.manifest import Manifest, parse_manifest
from hyperlens.store.package.archive import Archive, damaged
from hyperlens.store.package.frames import read_frame, types_of, write_frame
from hyperlens.store.saved import Aggregates
from hyperlens.store.snapshot import calendar_from, months_table
from hyperlens.store.study import ScoredStudy

STUDY = "study.yaml"
FACTS = "facts.json"
MONTHS = "months.csv"
FITS = "fits.csv"
FIT_SERIES = "fits-by-month.csv"
_MOST_RULES = 10_000
_UNREADABLE = (
    *(ValueError, TypeError, LookupError, AttributeError, RecursionError),
    pl.exceptions.PolarsError,
)


class AggregatedStudy(ScoredStudy):
    """A study that has its aggregates in place of firms' data, as a package does."""

    has_aggregates = True
    origin = "a replication package"


def table_file(name: str) -> str:
    """Return the place of a table in a package."""
    return f"tables/{name}.csv"


def study_files(
    study: ScoredStudy, tables: Mapping[str, pl.DataFrame]
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return a package's files by name, and the types of their columns for its index."""
    frames = {table_file(name): table for name, table in tables.items()}
    frames |= {MONTHS: months_table(study.calendar)} | _score_tables(study)
    for name, by_subject in study.aggregates.series.items():
        if by_subject:
            frames[f"series/{name}.csv"] = _series_table(study, name)
    files = {
        STUDY: dump_document(study.manifest.study).encode(),
        MANIFEST: study.manifest.model_dump_json().encode(),
        FACTS: json.dumps(study.aggregates.facts, indent=1, sort_keys=True).encode(),
    }
    files |= {name: write_frame(frame) for name, frame in frames.items()}
    types = {name: types_of(frames[name]) for name in frames if not name.startswith("series/")}
    return files, {"columns": types}


def _score_tables(study: ScoredStudy) -> dict[str, pl.DataFrame]:
    """A row for each fit, and one for each fit and test month."""
    fits = study.scores.frame.head(-1).with_columns(fit=pl.int_range(pl.len()))
    calendar, models = study.calendar, study.manifest.models
    starts = np.searchsorted(calendar.refit_of_month, np.arange(len(calendar.refits))).tolist()
    start_of = dict(zip(calendar.refits, starts, strict=True))
    first = {split.key: start_of[split.refit] for model in models for split in model.splits}
    place = pl.int_ranges(pl.col("gain").list.len())
    by_month = (
        fits.filter(pl.col("gain").list.len() > 0)
        .select("fit", "split_key", *MONTHLY, place=place)
        .explode("place")
        .select(
            "fit",
            pl.lit(pl.Series(calendar.months))
            .gather(pl.col("split_key").replace_strict(first, default=0) + pl.col("place"))
            .alias("month"),
            *(pl.col(name).list.get(pl.col("place"), null_on_oob=True) for name in MONTHLY),
        )
    )
    return {FITS: fits.select("fit", pl.exclude("fit", *MONTHLY)), FIT_SERIES: by_month}


def _series_table(study: ScoredStudy, name: str) -> pl.DataFrame:
    """A row for each subject and series, with a column for each test month."""
    names, by_subject = study.aggregates.names[name], study.aggregates.series[name]
    labels = [(subject, series) for subject in by_subject for series in names]
    values = np.concatenate(list(by_subject.values()), dtype=float)
    left = pl.DataFrame(labels, {"of": pl.String, "series": pl.String}, orient="row")
    return left.hstack(pl.from_numpy(values, study.calendar.months, orient="row"))


def read_study_files(archive: Archive) -> AggregatedStudy:
    """Return the study in a package, with the tables that the package gives for it."""

    @contextmanager
    def reading(name: str) -> Iterator[None]:
        try:
            yield
        except _UNREADABLE as error:
            if isinstance(error, InputError) and "newer hyperlens" in str(error):
                raise
            fault = "cannot be read" if name in archive.files else "is missing"
            raise damaged(archive.path, f"its {name} {fault}") from None

    def frame(name: str, types: Mapping[str, str] | None = None) -> pl.DataFrame:
        with reading(name):
            return read_frame(archive.files[name], types or archive.index["columns"][name])

    with reading(MANIFEST):
        manifest = parse_manifest(archive.files[MANIFEST], f"{archive.path}: {MANIFEST}")
    months, fits, by_month = frame(MONTHS), frame(FITS), frame(FIT_SERIES)
    with reading(MONTHS):
        calendar = calendar_from(months, manifest.refits)
        if calendar.refit_of_month[-1] >= len(manifest.refits) or not months["refit"].is_sorted():
            raise ValueError("its refits are not the manifest's")
    with reading(MANIFEST):
        _check_extent(manifest, len(fits))
    with reading(FIT_SERIES):
        scores = _scores(fits, by_month)
    with reading(FITS):
        study = AggregatedStudy(manifest, calendar, scores, digest(archive.index["files"]))
    with reading(FACTS):
        study.aggregates = Aggregates(facts=dict(json.loads(archive.files[FACTS])))
    for name in archive.files.keys() & archive.index["files"].keys():
        folder, _, stem = name.removesuffix(".csv").partition("/")
        if folder == "tables":
            study.saved.tables[stem] = frame(name)
        elif folder == "series":
            table = frame(name, _series_types(calendar))
            with reading(name):
                _add_series(study.aggregates, stem, table)
    study.origin = str(archive.path)
    return study


def _check_extent(manifest: Manifest, fits: int) -> None:
    """A few lines of a manifest could otherwise ask for more memory than there is."""
    Baselines.model_validate(manifest.study.get("baselines", {}))
    rules = Portfolios.model_validate(manifest.study.get("portfolios", {})).rules
    counts = [len(values) for values in (dict(rules) if rules else {}).values() if values]
    is_too_large = any(len(model.configs) * len(model.splits) > fits for model in manifest.models)
    if is_too_large or math.prod(counts) > _MOST_RULES:
        raise ValueError("it asks for more than the package holds")


def _scores(fits: pl.DataFrame, by_month: pl.DataFrame) -> pl.DataFrame:
    lists = by_month.group_by("fit").agg(pl.col(name).drop_nulls() for name in MONTHLY)
    whole = (pl.when(pl.col(name).list.len() > 0).then(name).alias(name) for name in MONTHLY)
    joined = fits.join(lists, "fit", "left", maintain_order="left").with_columns(whole)
    return complete_scores(joined)


def _series_types(calendar: Calendar) -> dict[str, str]:
    return {"of": "text", "series": "text"} | dict.fromkeys(calendar.months, "number")


def _add_series(aggregates: Aggregates, name: str, table: pl.DataFrame) -> None:
    subjects, names = (table[c].unique(maintain_order=True).to_list() for c in ("of", "series"))
    if table["of", "series"].rows() != [(of, series) for of in subjects for series in names]:
        raise ValueError("its rows are out of order")
    values = table.drop("of", "series").to_numpy(order="c").reshape(len(subjects), len(names), -1)
    aggregates.names[name], aggregates.series[name] = (
        names,
        dict(zip(subjects, values, strict=True)),
    )
