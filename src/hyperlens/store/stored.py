"""A study folder in memory: what the tables, the report and the MLflow mirror all read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from hyperlens.arrays import Float32Array, FloatArray, IntArray
from hyperlens.errors import InputError, listed, log, suggest
from hyperlens.evaluation.accuracy import Benchmark, accuracy
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monthly import loss_gain, rank_scores
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest, read_manifest
from hyperlens.store.model import OK, Calendar, ModelResults, Paths, Scores

_Query = TypeVar("_Query", bound=Callable[..., Any])


@dataclass(frozen=True)
class Pick:
    """What validation delivered for a model and a validation length."""

    model: ModelResults
    months: int
    path: Paths

    @property
    def key(self) -> dict[str, Any]:
        return {"model": self.model.record.name, "validation_months": self.months}


class Stored:
    def __init__(self, folder: StudyFolder) -> None:
        self.folder = folder
        manifest = read_manifest(folder.path)
        self.edition, self.rows = folder.edition(), folder.test_rows(manifest)
        self._index(manifest, _calendar(self.rows, manifest.refits), folder.scores())

    def _index(self, manifest: Manifest, calendar: Calendar, scores: pl.DataFrame) -> None:
        self.manifest, self.calendar, self.scores = manifest, calendar, Scores(scores)
        self.models = {m.name: ModelResults(m, self.scores, calendar) for m in manifest.models}
        self.mlflow: dict[str, Any] = {}  # Where its runs are, once they are mirrored.
        self.answers: dict[tuple[Any, ...], Any] = {}

    def model(self, name: str) -> ModelResults:
        if name not in self.models:
            raise InputError(
                f"study {self.manifest.name!r} has no model {name!r}. {suggest(name, self.models)}"
            )
        return self.models[name]

    def column(self, name: str) -> FloatArray:
        return self.rows[name].to_numpy()

    def forecast(self, rows: IntArray) -> Float32Array:
        """The forecast of every test row, from a stored row per refit; NaN where there is none."""
        counts = np.bincount(self.calendar.refit_of_month, self.calendar.benchmark.firms)
        parts, absent = [], []
        for row, count, refit in zip(rows, counts, self.calendar.refits, strict=True):
            file, column = (self.scores.frame[c][int(row)] for c in ("file", "forecast_column"))
            if column is None:
                absent.append(refit)
                parts.append(np.full(int(count), np.nan, np.float32))
            else:
                parts.append(self.folder.forecast(file, column))
        if absent:
            log.warning("No forecasts for the refits of %s: failed or not run.", listed(absent))
        return np.concatenate(parts)

    @cached_property
    def progress(self) -> tuple[int, int]:
        """Results stored, and results in all."""
        rows = [rows for model in self.models.values() for rows in model.rows.values()]
        return sum(int((r >= 0).sum()) for r in rows), sum(r.size for r in rows)

    @cached_property
    def picks(self) -> list[Pick]:
        """Those that are complete, and neither diverged nor failed."""
        every = (
            Pick(m, w, m.select(w).path) for m in self.models.values() for w in m.record.validations
        )
        return [pick for pick in every if pick.path.status[0] == OK]

    @cached_property
    def picked_forecasts(self) -> Float32Array:
        """Shaped (picks, test rows)."""
        forecasts = np.empty((len(self.picks), len(self.rows)), np.float32)
        for row, pick in zip(forecasts, self.picks, strict=True):
            row[:] = self.forecast(pick.path.rows[0])
        return forecasts

    @cached_property
    def firms(self) -> IntArray:
        return self.rows["id"].rank("dense").to_numpy().astype(np.int64) - 1

    @cached_property
    def resamples(self) -> FloatArray:
        return stationary_weights(len(self.calendar.months), self.manifest.study["seed"])

    @cached_property
    def oracle(self) -> dict[str, float] | None:
        if "oracle" not in self.rows:
            return None
        cuts = self.calendar.starts[1:-1]
        truth = np.split(self.column("oracle")[None].astype(np.float32), cuts, axis=1)
        months = zip(truth, np.split(self.column("return"), cuts), strict=True)
        scores = [(loss_gain(f, r), *rank_scores(f, r)) for f, r in months]
        gain, rank_ic, spread = map(np.column_stack, zip(*scores, strict=True))
        metrics = accuracy(gain, rank_ic, spread, self.calendar.benchmark)
        return {name: float(values[0]) for name, values in metrics.items()}


def once(query: _Query) -> _Query:
    """Keep a query's answer with the study that it was asked of."""

    @functools.wraps(query)
    def answer(study: Stored, *arguments: Any) -> Any:
        question = (query.__name__, *arguments)
        if question not in study.answers:
            study.answers[question] = query(study, *arguments)
        return study.answers[question]

    return cast(_Query, answer)


def _calendar(rows: pl.DataFrame, refits: list[str]) -> Calendar:
    months = rows["month"].rle().struct.unnest()
    firms = months["len"].to_numpy().astype(np.int64)
    squares = np.add.reduceat(rows["return"].to_numpy() ** 2, np.cumsum(firms) - firms)
    names = months["value"].to_list()
    refit_of_month = np.searchsorted(refits, names, side="right") - 1
    return Calendar(names, refits, refit_of_month, Benchmark(squares / firms, firms.astype(float)))
