"""Where one model's results stand among a folder's scores."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.spec.design import Design
from hyperlens.store.calendar import Calendar
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.scores import Scores


class StoredModel:
    """A model of the study, with the row of `scores` for each of its configurations and splits."""

    def __init__(
        self,
        record: ModelRecord,
        scores: Scores,
        calendar: Calendar,
        by_window: Mapping[str, Calendar],
    ) -> None:
        self.record, self.scores, self.calendar = record, scores, calendar
        self._by_window, designs = by_window, record.fitted_designs
        split_keys: dict[tuple[Design, int | None], list[str]] = defaultdict(list)
        for split in record.splits:
            split_keys[designs[split.design], split.validation_months].append(split.key)
        self._rows = {
            setting: np.array(
                [[scores.row_of.get((c.key, key), -1) for key in keys] for c in record.configs]
            )
            for setting, keys in split_keys.items()
        }

    def rows(self, design: Design, months: int | None) -> IntArray:
        """The rows for a validation length or the fixed fit, shaped (configurations, refits).

        A result that is not stored has row -1.
        """
        return self._rows[self.record.fitted_under(design), months]

    def forecasting_rows(self, design: Design, months: int | None) -> IntArray:
        """The rows that hold the forecasts, for a model that is validated on so many months."""
        return self.rows(design, months if self.record.holds_out else None)

    @property
    def all_rows(self) -> IntArray:
        """The row of every result that the model asks for, in one flat array."""
        return np.concatenate([rows.ravel() for rows in self._rows.values()])

    def calendar_of(self, design: Design) -> Calendar:
        """The calendar with the mean returns of the design's own window."""
        return self._by_window.get(str(design.window), self.calendar)

    def trials(self, design: Design, months: int, refit: int) -> list[dict[str, Any]]:
        """A search's trials for one design, validation length and refit."""
        return list(self.scores.details(self.rows(design, months)[0, refit]).get("trials", ()))
