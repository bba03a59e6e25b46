"""Where one model's results stand among a folder's scores."""

from typing import Any

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.store.calendar import Calendar
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.scores import Scores


class StoredModel:
    """A model of the study, with the row of `scores` for each of its configurations and splits."""

    def __init__(self, record: ModelRecord, scores: Scores, calendar: Calendar) -> None:
        self.record, self.scores, self.calendar = record, scores, calendar
        split_keys: dict[int | None, list[str]] = {}
        for split in record.splits:
            split_keys.setdefault(split.validation_months, []).append(split.key)
        #: By validation length, None being the fixed fit: rows shaped (configurations, refits).
        #: A result that is not stored has row -1.
        self.rows = {
            months: np.array(
                [[scores.row_of.get((c.key, key), -1) for key in keys] for c in record.configs]
            )
            for months, keys in split_keys.items()
        }

    @property
    def all_rows(self) -> IntArray:
        """The row of every result that the model asks for, in one flat array."""
        return np.concatenate([rows.ravel() for rows in self.rows.values()])

    def trials(self, months: int, refit: int) -> list[dict[str, Any]]:
        """A search's trials for one validation length and refit."""
        return list(self.scores.details(self.rows[months][0, refit]).get("trials", ()))
