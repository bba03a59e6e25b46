"""One model's stored scores as arrays, and the validation that is a query on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.evaluation.accuracy import accuracy
from hyperlens.search.validation import choose
from hyperlens.store.calendar import Calendar
from hyperlens.store.fits import MONTHLY
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.scores import FAILED, Scores


@dataclass(frozen=True)
class ScoredPaths:
    """Walk-forward forecasts, each a stored row per refit: configurations, or validation's pick."""

    rows: IntArray  # (paths, refits)
    status: Array  # (paths,)
    gain: FloatArray  # (paths, months)
    rank_ic: FloatArray
    spread: FloatArray
    metrics: Mapping[str, FloatArray]


@dataclass(frozen=True)
class Selection:
    path: ScoredPaths
    winners: IntArray  # Per refit, the configuration's index, or -1.
    validation_mse: FloatArray


class StoredModel:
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
    def grid(self) -> dict[int | None, ScoredPaths]:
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

    def _paths(self, rows: IntArray, status: Array | None = None) -> ScoredPaths:
        gain, rank_ic, spread, constant = (
            self.scores.monthly(name, rows, self.calendar) for name in MONTHLY
        )
        metrics = accuracy(gain, rank_ic, spread, self.calendar.benchmark)
        metrics["constant_share"] = constant.mean(axis=1)
        worst = (self.scores.status[rows] if status is None else status).max(axis=1)
        return ScoredPaths(rows, worst, gain, rank_ic, spread, metrics)
