"""The backtest's next step for one pick: which results it needs, and what it makes of them.

Fitted models are not stored, so the forecasting fit is made again, from its seed. What validation
found at that refit is reused.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.fitting.plan import PlannedExternal, PlannedModel, SplitKeys, config_record
from hyperlens.schedule import Refit, Split
from hyperlens.search.remedies import members_of
from hyperlens.spec.design import Design
from hyperlens.store.fits import validation_loss
from hyperlens.store.manifest import ConfigRecord, ModelRecord, SplitRecord
from hyperlens.store.scores import FAILED, Scores

Planned = PlannedModel | PlannedExternal


@dataclass
class Step:
    """A model, validation length, design and remedy, at the refit that the coming month is in."""

    model: Planned
    months: int | None  # None without validation, for a model with one configuration.
    design: Design
    remedy: str
    refit: Refit  # Under the design. Its test months end with the coming one.
    keys: SplitKeys
    whole_grid: bool  # Whether every configuration forecasts, or only those that the remedy takes.
    test_losses: dict[str, float] = field(default_factory=dict)  # By configuration key, so far.
    slope: float = 1.0

    @property
    def record(self) -> ModelRecord:
        """The model's record."""
        return self.model.record

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name its forecasts."""
        pick = {"model": self.record.name, "validation_months": self.months}
        return pick | self.design.labels | {"remedy": self.remedy}

    @property
    def forecasting(self) -> Split:
        """The split of the fits that forecast. It is the same whatever validation chooses by."""
        held_out = (self.months or 0) if self.record.stops_early else 0
        return replace(self.refit.split(held_out), select_by="mse")

    def split_record(self, split: Split) -> SplitRecord:
        """A split with its key."""
        if isinstance(self.model, PlannedExternal):
            return self.model.forecasts.split_record(split)
        return self.keys.record(split, self.model.columns, 0)

    def rows(self, scores: Scores, configs: list[ConfigRecord], split: Split) -> IntArray:
        """The rows of the scores that hold these results, or -1."""
        key = self.split_record(split).key
        return np.array([scores.row_of.get((config.key, key), -1) for config in configs], np.int64)

    def _validating(self) -> Iterator[Split]:
        """The splits that can have validation's losses. The first has no test months."""
        split = self.refit.split(self.months or 0)
        split = split if self.record.search else replace(split, select_by="mse")
        holds_out = self.record.stops_early or self.record.search is not None
        # Such a model's backtest keeps them with its forecasts, which ended in some earlier month.
        for tested in range(len(split.test) if holds_out else 1):
            yield replace(split, test=split.test[:tested])

    def judged(self, scores: Scores) -> IntArray:
        """For each configuration, the row that has its validation loss, or -1."""
        found = np.full(len(self.record.configs), -1)
        for split in self._validating():
            rows = self.rows(scores, self.record.configs, split)
            found = np.where(
                (rows >= 0) & ((found < 0) | (scores.status[found] == FAILED)), rows, found
            )
        return found

    def configs(self, scores: Scores) -> list[ConfigRecord]:
        """The configurations that may forecast: the grid, or what the search chose if anything."""
        if self.record.search is None:
            return self.record.configs
        assert isinstance(self.model, PlannedModel)
        chosen = scores.details(self.judged(scores)[0]).get("chosen")
        return [] if chosen is None else [config_record(self.model.family, chosen)]

    def members(self, scores: Scores) -> IntArray:
        """Those of `configs` that the remedy takes. One that is not fitted may prove unusable."""
        configs = self.configs(scores)
        rows = self.rows(scores, configs, self.forecasting)
        eligible, losses = (rows < 0) | scores.usable[rows], np.zeros(len(configs))
        if self.months is not None and configs:
            judged = self.judged(scores)
            eligible &= scores.usable[judged]
            losses = validation_loss(self.design.select_by if len(configs) > 1 else "mse", scores)[
                judged
            ]
        so_far: FloatArray = np.array([self.test_losses.get(c.key, np.nan) for c in configs])
        return members_of(self.remedy, losses, eligible, so_far)

    def used_keys(self, scores: Scores) -> list[tuple[str, str]]:
        """The keys of the stored results that its choice and its forecasts rest on."""
        forecasting = self.rows(scores, self.configs(scores), self.forecasting)
        rows = np.append(forecasting, self.judged(scores)) if self.months else forecasting
        return scores.frame["config_key", "split_key"][rows[rows >= 0]].rows()

    def wanted(self, scores: Scores, tried: set[tuple[str, str]]) -> Iterator[Planned]:
        """The model, cut down to the results that are needed next and were not `tried` yet."""
        grid, is_search = self.record.configs, self.record.search is not None
        if self.months is not None:
            blind, judged = next(self._validating()), self.judged(scores)
            key = self.split_record(blind).key
            unjudged = [
                config
                for config, row in zip(grid, judged, strict=True)
                if (row < 0 or scores.status[row] == FAILED) and (config.key, key) not in tried
            ]
            if unjudged:
                yield self._cut(unjudged, blind, searches=is_search)
                if self.record.stops_early and not is_search:  # The same fit forecasts.
                    yield self._cut(unjudged, self.forecasting)
                if is_search or not self.whole_grid:
                    return
        configs = self.configs(scores)
        needed = configs if self.whole_grid else [configs[at] for at in self.members(scores)]
        yield self._cut(needed, self.forecasting)

    def _cut(self, configs: list[ConfigRecord], split: Split, *, searches: bool = False) -> Planned:
        changes: dict[str, Any] = {"splits": [self.split_record(split)]}
        if isinstance(self.model, PlannedModel):  # A file's configurations are scored together.
            changes |= {"configs": configs, "search": self.record.search if searches else None}
        return replace(self.model, record=self.record.model_copy(update=changes), splits=[split])
