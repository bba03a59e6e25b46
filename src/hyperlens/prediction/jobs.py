"""The backtest's next step for one pick: which results it needs, and what it chooses from them.

Fitted models are not stored, so the forecasting fit is made again, from its seed. What validation
found at that refit is reused.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.fitting.sources.protocol import ForecastSource, StoredKeys
from hyperlens.schedule import Refit, Split
from hyperlens.selection.choice import Choice, Remedy, choose
from hyperlens.spec.design import Design
from hyperlens.store.manifest import ConfigRecord, ModelRecord
from hyperlens.store.scores import FAILED, Scores


@dataclass
class PredictionJob:
    """A model, validation length, design and remedy, at the refit that the coming month is in."""

    source: ForecastSource
    validation_months: int | None  # None without validation, for a model with one configuration.
    design: Design
    remedy: Remedy
    refit: Refit  # Under the design. Its test months end with the coming one.
    whole_grid: bool  # Whether every configuration forecasts, or only those that the remedy takes.
    # What the remedy has learnt from the backtest's earlier test months, if it does that.
    test_losses: dict[str, float] = field(default_factory=dict)  # By configuration key.
    slope: float = 1.0

    @property
    def record(self) -> ModelRecord:
        """The model's record."""
        return self.source.record

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name its forecasts."""
        pick = {"model": self.record.name, "validation_months": self.validation_months}
        return pick | self.design.labels | {"remedy": self.remedy.name}

    @property
    def forecast_split(self) -> Split:
        """The split of the fits that forecast. It is the same whatever validation chooses by."""
        held_out = (self.validation_months or 0) if self.record.stops_early else 0
        return replace(self.refit.split(held_out), select_by="mse")

    def _validation_splits(self) -> Iterator[Split]:
        """The splits that can have validation's losses. The first has no test months."""
        criterion = self.record.fitted_under(self.design).select_by or "mse"
        split = replace(self.refit.split(self.validation_months or 0), select_by=criterion)
        # A model that holds months out keeps them with its forecasts, which ended in some earlier
        # month.
        for tested in range(len(split.test) if self.record.holds_out else 1):
            yield replace(split, test=split.test[:tested])

    def _rows(self, scores: Scores, configs: list[ConfigRecord], split: Split) -> IntArray:
        key = self.source.split_record(split).key
        return np.array([scores.row_of.get((config.key, key), -1) for config in configs], np.int64)

    def validation_rows(self, scores: Scores) -> IntArray:
        """Return the row of the scores with each configuration's validation loss, or -1."""
        found = np.full(len(self.record.configs), -1)
        for split in self._validation_splits():
            rows = self._rows(scores, self.record.configs, split)
            is_better = (rows >= 0) & ((found < 0) | (scores.status[found] == FAILED))
            found = np.where(is_better, rows, found)
        return found

    def candidates(self, scores: Scores) -> list[ConfigRecord]:
        """Return the configurations that may forecast: the grid, or what the search has chosen."""
        return self.source.candidates(scores.details(self.validation_rows(scores)[0]))

    def forecast_rows(self, scores: Scores) -> IntArray:
        """Return the row of the scores with each candidate's forecasts, or -1."""
        return self._rows(scores, self.candidates(scores), self.forecast_split)

    def used_rows(self, scores: Scores) -> IntArray:
        """Return the rows of the stored results that its choice and its forecasts rest on."""
        rows = self.forecast_rows(scores)
        if self.validation_months is not None:
            rows = np.append(rows, self.validation_rows(scores))
        return rows[rows >= 0]

    def choice(self, scores: Scores) -> Choice:
        """Choose among the candidates, as the backtest does at this refit."""
        candidates = self.candidates(scores)
        is_validated = self.validation_months is not None and candidates
        validation_rows = self.validation_rows(scores) if is_validated else None
        known = scores.evidence(validation_rows, self.forecast_rows(scores), self.design.select_by)
        so_far = np.array([self.test_losses.get(config.key, np.nan) for config in candidates])
        return choose(replace(known, test_losses=so_far, slope=self.slope), self.remedy)

    def next_sources(self, scores: Scores, tried: StoredKeys) -> Iterator[ForecastSource]:
        """Yield the model, restricted to the results that are needed next and were not `tried`."""
        has_grid = bool(self.record.grid_configs)
        if unvalidated := self._unvalidated(scores, tried):
            yield self.source.validating(unvalidated, next(self._validation_splits()))
            if has_grid and self.record.stops_early:  # The same fit forecasts.
                yield self.source.forecasting(unvalidated, self.forecast_split)
            if not (has_grid and self.whole_grid):  # What forecasts depends on that validation.
                return
        needed = self.candidates(scores)
        if not self.whole_grid:
            needed = [needed[place] for place in self.choice(scores).members]
        if needed:
            yield self.source.forecasting(needed, self.forecast_split)

    def _unvalidated(self, scores: Scores, tried: StoredKeys) -> list[ConfigRecord]:
        if self.validation_months is None:
            return []
        key = self.source.split_record(next(self._validation_splits())).key
        return [
            config
            for config, row in zip(self.record.configs, self.validation_rows(scores), strict=True)
            if (row < 0 or scores.status[row] == FAILED) and (config.key, key) not in tried
        ]
