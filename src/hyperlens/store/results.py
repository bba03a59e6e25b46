"""Everything after fitting is a query on the study folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hyperlens.arrays import IntArray
from hyperlens.errors import InputError, counted, listed, log, suggest
from hyperlens.evaluation.accuracy import Benchmark, accuracy
from hyperlens.evaluation.monthly import loss_gain, rank_scores
from hyperlens.store import tables
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import read_manifest
from hyperlens.store.model import Calendar, ModelResults, Scores
from hyperlens.store.queries import Where, check_validation, find_config, sub_grid


@dataclass(frozen=True)
class Validated:
    """What a researcher who searched only this grid would have reported."""

    metrics: Mapping[str, Any]  # status, r2_oos, r2_pooled, dm, cssed, rank_ic
    selected: pl.DataFrame  # As the table `selected`.
    cssed: pl.DataFrame  # month, cssed


class Results:
    """A study folder, read. Get one from `hyperlens.run` or `hyperlens.load`.

    Tables are polars frames; `.to_pandas()` converts them.
    """

    def __init__(self, folder: StudyFolder) -> None:
        self._folder = folder
        self._manifest = read_manifest(folder.path)
        self._rows = folder.test_rows(self._manifest)
        self._calendar = _calendar(self._rows, self._manifest.refits)
        scores = Scores(folder.scores())
        self._models = {
            model.name: ModelResults(model, scores, self._calendar)
            for model in self._manifest.models
        }
        self._tables: dict[str, pl.DataFrame] = {}

    @property
    def name(self) -> str:
        return self._manifest.name

    @property
    def path(self) -> Path:
        return self._folder.path

    def __repr__(self) -> str:
        return f"<Results of {self.name!r} in {self.path}: {listed(self._models)}>"

    def table(self, name: str) -> pl.DataFrame:
        """One of: configs, summary, validated, selected, trials."""
        if name not in tables.TABLES:
            raise InputError(f"there is no table {name!r}. {suggest(name, tables.TABLES)}")
        if name not in self._tables:
            self._tables[name] = tables.TABLES[name](list(self._models.values()))
        return self._tables[name].clone()

    def validate(self, model: str, validation: int, *, where: Where | None = None) -> Validated:
        """Validate a model on part of its grid, with no fitting.

        `where` gives a value, a list of values or a test for each hyperparameter to restrict:
        `{"depth": lambda depth: depth <= 2, "trees": [100, 500]}`.
        """
        found = self._model(model)
        check_validation(found.record, validation)
        selection = found.select(validation, sub_grid(found.record, where) if where else None)
        cssed = pl.Series(selection.path.gain[0].cumsum(), nan_to_null=True)
        return Validated(
            tables.scores_of(selection.path),
            tables.selection_table([(found, validation, selection)]),
            pl.DataFrame({"month": self._calendar.months, "cssed": cssed}),
        )

    def forecasts(
        self, model: str, *, config: str | Where | None = None, validation: int | None = None
    ) -> pl.DataFrame:
        """Columns id, month, return and forecast, for every test row.

        With `config` (an id, or values that single one out) they are that configuration's.
        With `validation` alone they are those of each refit's winner.
        """
        found = self._model(model)
        counts = np.bincount(self._calendar.refit_of_month, self._calendar.benchmark.firms)
        parts, absent = [], []
        rows = _forecast_rows(found, config, validation)
        for row, count, refit in zip(rows, counts, self._calendar.refits, strict=True):
            file, column = (
                found.scores.frame[name][int(row)] for name in ("file", "forecast_column")
            )
            if column is None:
                absent.append(refit)
                parts.append(np.full(int(count), np.nan, np.float32))
            else:
                parts.append(self._folder.forecast(file, column))
        if absent:
            log.warning("No forecasts for the refits of %s: failed or not run.", listed(absent))
        forecast = pl.Series("forecast", np.concatenate(parts), nan_to_null=True)
        return self._rows.select("id", "month", "return", forecast)

    def oracle(self) -> dict[str, float | None] | None:
        """The metrics of the true expected return, which only a simulated panel knows."""
        if "oracle" not in self._rows:
            return None
        oracle, returns = (self._rows[name].to_numpy() for name in ("oracle", "return"))
        ends = np.cumsum(self._calendar.benchmark.firms).astype(np.int64)[:-1]
        months = zip(
            np.split(np.float32(oracle[None]), ends, 1), np.split(returns, ends), strict=True
        )
        scores = [(loss_gain(f, r), *rank_scores(f, r)) for f, r in months]
        gain, rank_ic, spread = map(np.column_stack, zip(*scores, strict=True))
        metrics = accuracy(gain, rank_ic, spread, self._calendar.benchmark)
        return {name: tables.finite(values[0]) for name, values in metrics.items()}

    def _model(self, name: str) -> ModelResults:
        if name not in self._models:
            raise InputError(f"{self.path} has no model {name!r}. {suggest(name, self._models)}")
        return self._models[name]


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a study folder, also while it is being written."""
    results = Results(StudyFolder(Path(folder)))
    missing = sum(int((r < 0).sum()) for m in results._models.values() for r in m.rows.values())
    if missing:
        log.warning(
            "%s is not finished (%s to go): some rows are `pending`. `hyperlens run` resumes it.",
            folder,
            counted(missing, "result"),
        )
    return results


def _calendar(rows: pl.DataFrame, refits: list[str]) -> Calendar:
    months = rows["month"].rle().struct.unnest()
    firms = months["len"].to_numpy().astype(np.int64)
    squares = np.add.reduceat(rows["return"].to_numpy() ** 2, np.cumsum(firms) - firms)
    names = months["value"].to_list()
    refit_of_month = np.searchsorted(refits, names, side="right") - 1
    return Calendar(names, refits, refit_of_month, Benchmark(squares / firms, firms.astype(float)))


def _forecast_rows(
    model: ModelResults, config: str | Where | None, validation: int | None
) -> IntArray:
    record = model.record
    if validation is not None:
        check_validation(record, validation)
    if config is None and validation is not None:
        return np.asarray(model.select(validation).path.rows[0])
    if config is None and len(record.configs) > 1:
        raise InputError(
            f"model {record.name!r} has {len(record.configs)} configurations. Name one with "
            "--config, or take the validated forecasts with --validation "
            f"({listed(record.validations)})."
        )
    index = 0 if config is None else find_config(record, config)
    if None not in model.rows and validation is None:
        if len(record.validations) > 1:
            raise InputError(
                f"model {record.name!r} has forecasts for each validation length. "
                f"Name one with --validation: {listed(record.validations)}."
            )
        validation = record.validations[0]
    return np.asarray(model.rows[None if None in model.rows else validation][index])
