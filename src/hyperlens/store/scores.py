"""The scores files of a study folder, as arrays."""

import json
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.selection.choice import Evidence
from hyperlens.spec.design import Criterion
from hyperlens.store.calendar import Calendar
from hyperlens.store.fits import MONTHLY, validation_loss

# From best to worst: a row of a table has the worst status of its refits.
STATUSES = ("ok", "diverged", "failed", "pending")
OK, DIVERGED, FAILED, PENDING = range(4)


class Scores:
    """The folder's scores as arrays. A last, empty row stands for all that is not fitted yet."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = pl.concat([frame, pl.DataFrame({"status": ["pending"]})], how="diagonal")
        keys = zip(frame["config_key"], frame["split_key"], strict=True)
        self.row_of = {key: row for row, key in enumerate(keys)}
        self.status = self.frame["status"].cast(pl.Enum(STATUSES)).to_physical().to_numpy()
        self.usable = self.frame["usable"].fill_null(False).to_numpy()
        self.validation_mse = self.frame["validation_mse"].to_numpy()
        self.validation_selection = self.frame["validation_selection"].to_numpy()
        self.validation_rank_ic = self.frame["validation_rank_ic"].to_numpy()
        self._seconds = self.frame["seconds"].fill_null(0).to_numpy()
        self._lengths = {
            name: self.frame[name].list.len().fill_null(0).to_numpy().astype(np.int64)
            for name in MONTHLY
        }
        self._starts = {name: np.cumsum(n) - n for name, n in self._lengths.items()}
        self._flat = {
            name: np.append(frame[name].explode().drop_nulls().cast(pl.Float64), np.nan)
            for name in MONTHLY
        }

    def monthly(self, name: str, rows: IntArray, calendar: Calendar) -> FloatArray:
        """A monthly score along paths: from rows shaped (paths, refits), values (paths, months)."""
        refits = calendar.refit_of_month
        by_month = rows[:, refits]
        within = np.arange(len(refits)) - np.searchsorted(refits, refits)
        stored, starts = self._lengths[name][by_month] > 0, self._starts[name][by_month]
        return self._flat[name][np.where(stored, starts + within, -1)]

    def evidence(
        self, validation_rows: IntArray | None, forecast_rows: IntArray, criterion: Criterion | None
    ) -> Evidence:
        """Return what validation has found of a model's configurations at one refit.

        Args:
            validation_rows: Each configuration's row with its validation loss, if it has one.
            forecast_rows: Its row with its forecasts. One that is not stored may yet be usable.
            criterion: What the design chooses by.
        """
        eligible = (forecast_rows < 0) | self.usable[forecast_rows]
        if validation_rows is None:
            return Evidence(np.zeros(len(eligible)), eligible)
        # With one configuration there is no choice, and so no need for what it would be made by.
        losses = validation_loss(criterion if len(eligible) > 1 else "mse", self)[validation_rows]
        return Evidence(losses, eligible & self.usable[validation_rows])

    def seconds(self, rows: IntArray) -> float:
        """The CPU time behind these rows. Those that were fitted together share theirs equally."""
        return float(self._seconds[rows].sum())

    def has(self, name: str) -> bool:
        """Whether the gains come with this monthly score. An older snapshot may lack it."""
        return bool(self._lengths[name].any() or not self._lengths["gain"].any())

    def details(self, row: int) -> dict[str, Any]:
        """What was stored beside a row's scores, such as notes, trials or a message."""
        details: dict[str, Any] = json.loads(self._details[row] or "{}")
        return details

    @cached_property
    def forecast_columns(self) -> Array:
        """The name of each row's forecasts, which is a fingerprint of them; None if it has none."""
        return self.frame["forecast_column"].to_numpy()

    @cached_property
    def _details(self) -> list[str | None]:
        return self.frame["details"].to_list()
