"""A study in memory: what every table and analysis reads."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.errors import InputError, log
from hyperlens.common.firms import countries_of, number_firms
from hyperlens.common.text import listed, suggest
from hyperlens.store.calendar import Calendar, calendar_of
from hyperlens.store.files import revision_of
from hyperlens.store.fits import VOLATILITY
from hyperlens.store.folder import StudyFolder
from hyperlens.store.legacy.rescoring import rescore, save_upgrade
from hyperlens.store.manifest import Manifest, read_manifest
from hyperlens.store.model import StoredModel
from hyperlens.store.saved import Aggregates, Saved
from hyperlens.store.scores import Scores

_Query = TypeVar("_Query", bound=Callable[..., Any])
_Value = TypeVar("_Value")
_CELLS_AT_ONCE = 50_000_000  # Of forecasts in a thread's memory.


class ScoredStudy:
    """A study's monthly scores, and no firm's data. This much is also in its snapshot."""

    has_aggregates = False  # Whether tables can be made again of its monthly series.
    origin = "a snapshot"  # What it was opened from, for messages.

    def __init__(
        self, manifest: Manifest, calendar: Calendar, scores: pl.DataFrame, revision: str
    ) -> None:
        self.manifest, self.calendar, self.scores = manifest, calendar, Scores(scores)
        self.revision = revision  # A fingerprint of the folder's results.
        by_window = {name: calendar.with_means(m) for name, m in manifest.design_means.items()}
        self.models = {
            m.name: StoredModel(m, self.scores, calendar, by_window) for m in manifest.models
        }
        self.designs = manifest.models[0].designs  # The first stands for the study.
        self.cache: dict[tuple[Any, ...], Any] = {}  # What this process has computed of it.
        self.saved, self.aggregates = Saved(), Aggregates()

    def from_folder(
        self, compute: Callable[["StoredStudy"], _Value], otherwise: Callable[[], _Value]
    ) -> _Value:
        """Compute something that takes the study's folder. Without one, return `otherwise()`."""
        return otherwise()

    def model(self, name: str) -> StoredModel:
        """The model that a user has named."""
        if name not in self.models:
            raise InputError(
                f"study {self.manifest.name!r} has no model {name!r}. {suggest(name, self.models)}"
            )
        return self.models[name]

    def has_volatility(self, rows: IntArray) -> bool:
        """Whether any of these rows of `scores` has volatility forecasts."""
        return any(VOLATILITY in self.scores.details(row) for row in rows)

    @cached_property
    def progress(self) -> tuple[int, int]:
        """How many results are stored, and how many the study asks for."""
        rows = np.concatenate([model.all_rows for model in self.models.values()])
        return int((rows >= 0).sum()), len(rows)


class StoredStudy(ScoredStudy):
    """A study folder as it stood when it was opened. Forecasts are read when they are asked for."""

    has_aggregates = True

    def __init__(self, folder: StudyFolder) -> None:
        self.folder, self.origin = folder, str(folder.path)
        manifest = read_manifest(folder.path)
        revision, self.rows = revision_of(folder.path), folder.test_rows(manifest)
        calendar = calendar_of(self.rows, manifest.refits, manifest.window_means)
        scores, self._rescored = rescore(folder, manifest, calendar, self.column("return"))
        super().__init__(manifest, calendar, scores, revision)

    def from_folder(
        self, compute: Callable[["StoredStudy"], _Value], otherwise: Callable[[], _Value]
    ) -> _Value:
        """Compute something that takes the study's folder."""
        return compute(self)

    def save_upgrade(self) -> None:
        """Keep in the folder whatever had to be computed in order to open it."""
        save_upgrade(self.folder, self._rescored)

    def column(self, name: str) -> FloatArray:
        """A column of the test rows, such as `return` or `size`."""
        return self.rows[name].to_numpy()

    @cached_property
    def countries(self) -> IntArray | None:
        """Each test row's country as a number, if there are several."""
        return countries_of(self.rows)

    def to_sort_on(self, name: str) -> FloatArray:
        """A column such as `size`; with several countries, its rank from 0 to 1 within each."""
        if "country" not in self.rows:
            return self.column(name)
        known = pl.col(name).fill_nan(None)
        ranks = ((known.rank() - 0.5) / known.count()).over("month", "country")
        return self.rows.select(ranks).to_series().to_numpy()

    def forecasts(self, rows: IntArray, *, volatility: bool = False) -> Float32Array:
        """Forecasts shaped (paths, test rows), from rows of `scores` shaped (paths, refits).

        NaN where none is stored.
        """
        missing = self.scores.frame["forecast_column"].gather(rows.ravel()).is_null().arg_true()
        if absent := sorted({index % rows.shape[1] for index in missing}):
            refits = listed(self.calendar.refits[refit] for refit in absent)
            log.warning("No forecasts for the refits of %s: failed or not run.", refits)
        forecasts = np.empty((len(rows), len(self.rows)), np.float32)
        for refit, refit_rows in enumerate(rows.T):
            span = self.calendar.rows_of(refit)
            forecasts[:, span] = self.refit_forecasts(refit_rows, refit, volatility=volatility)
        return forecasts

    def refit_forecasts(
        self, rows: IntArray, refit: int, *, volatility: bool = False
    ) -> Float32Array:
        """One refit's forecasts, shaped (these rows of `scores`, the refit's test rows)."""
        span = self.calendar.rows_of(refit)
        return read_forecasts(
            self.folder, self.scores, rows, span.stop - span.start, volatility=volatility
        )

    def monthly_forecasts(self, rows: IntArray, refit: int) -> Iterator[tuple[int, Float32Array]]:
        """Each month of a refit, with its forecasts shaped (these rows of `scores`, firms).

        A large grid's are read in several passes.
        """
        months = list(self.calendar.months_of(refit))
        passes = max(-(-len(rows) * months[-1][1].stop // _CELLS_AT_ONCE), 1)
        for places in np.array_split(np.arange(len(months)), min(passes, len(months))):
            first, stop = months[places[0]][1].start, months[places[-1]][1].stop
            if passes == 1:
                block = self.refit_forecasts(rows, refit)
            else:
                block = np.empty((len(rows), stop - first), np.float32)
                for some in np.array_split(np.arange(len(rows)), passes):
                    block[some] = self.refit_forecasts(rows[some], refit)[:, first:stop]
            for month, span in (months[at] for at in places):
                yield month, block[:, span.start - first : span.stop - first].copy()

    @cached_property
    def firms(self) -> IntArray:
        """Each test row's firm, numbered from 0."""
        return number_firms(self.rows["id"])


def read_forecasts(
    folder: StudyFolder, scores: Scores, rows: IntArray, length: int, *, volatility: bool = False
) -> Float32Array:
    """The forecasts of these rows of the scores, shaped (rows, length), or NaN."""
    forecasts = np.empty((len(rows), length), np.float32)
    files, columns = (scores.frame[c].gather(rows).to_list() for c in ("file", "forecast_column"))
    if volatility:
        columns = [scores.details(row).get(VOLATILITY) for row in rows]
    wanted: dict[str, dict[int, str]] = defaultdict(dict)
    for index, (file, column) in enumerate(zip(files, columns, strict=True)):
        if column is None:
            forecasts[index] = np.nan
        else:
            wanted[file][index] = column
    for file, in_file in wanted.items():
        by_column = folder.forecasts(file, list(set(in_file.values())))
        for index, column in in_file.items():
            forecasts[index] = by_column[column]
    return forecasts


def cached(query: _Query) -> _Query:
    """Compute a function of a study once, and keep the result with that study."""

    @functools.wraps(query)
    def lookup(study: ScoredStudy, *arguments: Any) -> Any:
        key = (query, *arguments)
        if key not in study.cache:
            study.cache[key] = query(study, *arguments)
        return study.cache[key]

    return cast(_Query, lookup)
