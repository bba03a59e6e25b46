"""One model's stored scores as arrays, and the validation that is a query on them."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.evaluation.accuracy import Benchmark, accuracy
from hyperlens.search.validation import choose
from hyperlens.store.fits import MONTHLY
from hyperlens.store.manifest import ModelRecord

# From best to worst: a row of a table has the worst status of its refits.
STATUSES = ("ok", "diverged", "failed", "pending")
OK, DIVERGED, FAILED, PENDING = range(4)


@dataclass(frozen=True)
class Calendar:
    """The test months that have rows, and the refits that forecast them."""

    months: list[str]
    refits: list[str]
    refit_of_month: IntArray
    benchmark: Benchmark

    @property
    def starts(self) -> IntArray:
        """Each month's first test row, and the row count last."""
        return np.append(0, np.cumsum(self.benchmark.firms)).astype(np.int64)

    @cached_property
    def month_rows(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]

    def rows_of(self, refit: int) -> slice:
        return slice(
            *self.starts[np.searchsorted(self.refit_of_month, [refit, refit + 1])].tolist()
        )

    @property
    def last_months(self) -> IntArray:
        return np.cumsum(np.bincount(self.refit_of_month)) - 1


class Scores:
    """The folder's scores as arrays. A last, empty row stands for all that is not fitted yet."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = pl.concat([frame, pl.DataFrame({"status": ["pending"]})], how="diagonal")
        keys = zip(frame["config_key"], frame["split_key"], strict=True)
        self.row_of = {key: row for row, key in enumerate(keys)}
        self.status = self.frame["status"].cast(pl.Enum(STATUSES)).to_physical().to_numpy()
        self.usable = self.frame["usable"].fill_null(False).to_numpy()
        self.validation_mse = self.frame["validation_mse"].to_numpy()
        self._lengths = self.frame["gain"].list.len().fill_null(0).to_numpy().astype(np.int64)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._flat = {
            name: np.append(frame[name].explode().drop_nulls().cast(pl.Float64), np.nan)
            for name in MONTHLY
        }

    def monthly(self, name: str, rows: IntArray, calendar: Calendar) -> FloatArray:
        """From rows shaped (paths, refits), values shaped (paths, months)."""
        refits = calendar.refit_of_month
        own = rows[:, refits]
        within = np.arange(len(refits)) - np.searchsorted(refits, refits)
        return self._flat[name][np.where(self._lengths[own] > 0, self._starts[own] + within, -1)]

    def details(self, row: int) -> dict[str, Any]:
        details: dict[str, Any] = json.loads(self._details[row] or "{}")
        return details

    @cached_property
    def _details(self) -> list[str | None]:
        return self.frame["details"].to_list()


@dataclass(frozen=True)
class Paths:
    """Walk-forward forecasts, each a stored row per refit: configurations, or validation's pick."""

    rows: IntArray  # (paths, refits)
    status: Array  # (paths,)
    gain: FloatArray  # (paths, months)
    rank_ic: FloatArray
    spread: FloatArray
    metrics: Mapping[str, FloatArray]


@dataclass(frozen=True)
class Selection:
    path: Paths
    winners: IntArray  # Per refit, the configuration's index, or -1.
    validation_mse: FloatArray


class ModelResults:
    def __init__(self, record: ModelRecord, scores: Scores, calendar: Calendar) -> None:
        self.record, self.scores, self.calendar = record, scores, calendar
        keys: dict[int | None, list[str]] = {}
        for split in record.splits:
            keys.setdefault(split.validation_months, []).append(split.key)
        #: By validation length, None being the fixed fit: rows shaped (configurations, refits).
        self.rows = {
            months: np.array(
                [
                    [scores.row_of.get((c.key, split), -1) for split in splits]
                    for c in record.configs
                ]
            )
            for months, splits in keys.items()
        }

    @cached_property
    def grid(self) -> dict[int | None, Paths]:
        """The configurations' own forecasts, by validation length. A search has none."""
        if self.record.search is not None:
            return {}
        lengths = self.record.validations if self.record.stops_early else [None]
        return {months: self._paths(self.rows[months]) for months in lengths}

    def select(self, months: int, allowed: BoolArray | None = None) -> Selection:
        """Validate on `months`, among the `allowed` configurations."""
        scores, judged = self.scores, self.rows[months]
        forecasting = self.rows.get(None, judged)
        allowed = np.ones(len(judged), bool) if allowed is None else allowed
        eligible = allowed[:, None] & scores.usable[judged] & scores.usable[forecasting]
        winners = choose(scores.validation_mse[judged], eligible)
        waiting = (np.minimum(judged, forecasting)[allowed] < 0).any(axis=0)
        winners[waiting] = -1
        refits = np.arange(len(winners))
        rows, losses = (
            np.where(winners < 0, -1, r[winners, refits]) for r in (forecasting, judged)
        )
        status = np.where((winners < 0) & ~waiting, FAILED, scores.status[rows])
        return Selection(
            self._paths(rows[None], status[None]), winners, scores.validation_mse[losses]
        )

    def chosen(self, selection: Selection, refit: int) -> dict[str, Any]:
        """The hyperparameters that won this refit."""
        if selection.winners[refit] < 0:
            return {}
        if self.record.search is None:
            return self.record.configs[int(selection.winners[refit])].values
        return dict(self.scores.details(selection.path.rows[0, refit])["chosen"])

    def trials(self, months: int, refit: int) -> list[dict[str, Any]]:
        return list(self.scores.details(self.rows[months][0, refit]).get("trials", ()))

    def _paths(self, rows: IntArray, status: Array | None = None) -> Paths:
        gain, rank_ic, spread, constant = (
            self.scores.monthly(name, rows, self.calendar) for name in MONTHLY
        )
        metrics = accuracy(gain, rank_ic, spread, self.calendar.benchmark)
        metrics["constant_share"] = constant.mean(axis=1)
        worst = (self.scores.status[rows] if status is None else status).max(axis=1)
        return Paths(rows, worst, gain, rank_ic, spread, metrics)
