"""A study folder in memory: what the tables, the report and the MLflow mirror all read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed, suggest
from hyperlens.evaluation.accuracy import Benchmark, accuracy
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monthly import loss_gain, rank_scores
from hyperlens.store.calendar import Calendar
from hyperlens.store.fits import VOLATILITY
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest, read_manifest
from hyperlens.store.model import ScoredPaths, StoredModel
from hyperlens.store.scores import OK, Scores

_Query = TypeVar("_Query", bound=Callable[..., Any])


@dataclass(frozen=True)
class Pick:
    """What validation delivered for a model and a validation length."""

    model: StoredModel
    validation_months: int
    path: ScoredPaths

    @cached_property
    def chosen(self) -> list[dict[str, Any]]:
        """Each refit's hyperparameters."""
        selection = self.model.select(self.validation_months)
        return [self.model.chosen(selection, refit) for refit in range(len(selection.winners))]

    @property
    def key(self) -> dict[str, Any]:
        return {"model": self.model.record.name, "validation_months": self.validation_months}


class StoredStudy:
    def __init__(self, folder: StudyFolder) -> None:
        self.folder = folder
        manifest = read_manifest(folder.path)
        self.revision, self.rows = folder.revision(), folder.test_rows(manifest)
        self._index(manifest, _calendar(self.rows, manifest.refits), folder.scores())

    def _index(self, manifest: Manifest, calendar: Calendar, scores: pl.DataFrame) -> None:
        self.manifest, self.calendar, self.scores = manifest, calendar, Scores(scores)
        self.models = {m.name: StoredModel(m, self.scores, calendar) for m in manifest.models}
        self.mlflow: dict[str, Any] = {}  # Where its runs are, once they are mirrored.
        self.answers: dict[tuple[Any, ...], Any] = {}

    def model(self, name: str) -> StoredModel:
        if name not in self.models:
            raise InputError(
                f"study {self.manifest.name!r} has no model {name!r}. {suggest(name, self.models)}"
            )
        return self.models[name]

    def column(self, name: str) -> FloatArray:
        return self.rows[name].to_numpy()

    def forecasts(self, rows: IntArray, *, volatility: bool = False) -> Float32Array:
        """From stored rows shaped (paths, refits), every test row's forecast; NaN if
        there is none."""
        missing = self.scores.frame["forecast_column"].gather(rows.ravel()).is_null().arg_true()
        if absent := sorted({index % rows.shape[1] for index in missing}):
            refits = listed(self.calendar.refits[refit] for refit in absent)
            log.warning("No forecasts for the refits of %s: failed or not run.", refits)
        forecasts = np.empty((len(rows), len(self.rows)), np.float32)
        for refit, own in enumerate(rows.T):
            made = self.refit_forecasts(own, refit, volatility=volatility)
            forecasts[:, self.calendar.rows_of(refit)] = made
        return forecasts

    def refit_forecasts(
        self, rows: IntArray, refit: int, *, volatility: bool = False
    ) -> Float32Array:
        """Shaped (stored rows, the refit's test rows)."""
        span = self.calendar.rows_of(refit)
        forecasts = np.full((len(rows), span.stop - span.start), np.nan, np.float32)
        files, columns = (self.scores.frame[c].gather(rows) for c in ("file", "forecast_column"))
        if volatility:
            names = [self.scores.details(row).get(VOLATILITY) for row in rows]
            columns = pl.Series(columns.name, names, pl.String)
        wanted = pl.DataFrame([files, columns]).with_row_index().drop_nulls()
        for (file,), own in wanted.group_by("file"):  # Opening a wide file is the cost.
            found = self.folder.forecasts(file, own["forecast_column"].unique().to_list())
            for index, _, column in own.iter_rows():
                forecasts[index] = found[column]
        return forecasts

    def has_volatility(self, rows: IntArray) -> bool:
        return any(VOLATILITY in self.scores.details(row) for row in rows)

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
        rows = np.array([pick.path.rows[0] for pick in self.picks], np.int64)
        return self.forecasts(rows.reshape(-1, len(self.calendar.refits)))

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


def cached(query: _Query) -> _Query:
    """Keep a query's answer with the study that it was asked of."""

    @functools.wraps(query)
    def answer(study: StoredStudy, *arguments: Any) -> Any:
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
