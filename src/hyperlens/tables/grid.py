"""A model's configurations as an array with an axis per hyperparameter."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.evaluation.accuracy import Benchmark, accuracy
from hyperlens.spec.design import design_levels
from hyperlens.store.calendar import Calendar
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import DIVERGED, OK
from hyperlens.store.study import StoredStudy
from hyperlens.tables.paths import config_paths
from hyperlens.tables.trading import TRADING_METRICS, trading_returns

GRID_METRICS = ("r2_oos", "r2_from_selection", "sharpe", "rank_ic", *TRADING_METRICS)
_MEASURED_AS = {"r2_from_selection": "r2_oos"} | dict.fromkeys(TRADING_METRICS, "sharpe")


@dataclass(frozen=True)
class Grid:
    """A model's monthly scores, laid out by the values of its hyperparameters.

    Rows are in the order of the table `configs`. The validation length and each key of the design
    are axes if they vary.
    """

    levels: dict[str, list[Any]]
    places: IntArray  # (rows, axes): the place of each row's value among the levels.
    status: Array  # (rows, months): that of each month's refit.
    gain: FloatArray  # (rows, months), as the next three.
    selection: FloatArray
    rank_ic: FloatArray
    spread: FloatArray
    calendar: Calendar
    trading: dict[str, FloatArray]  # The returns behind each of `TRADING_METRICS`.

    def values(self, metric: str = "r2_oos", months: slice = slice(None)) -> FloatArray:
        """One of `GRID_METRICS` over these months, for each row.

        It is minus infinity if the row diverged in them, and NaN if it failed or is pending.
        """
        zero = self.calendar.benchmark
        gain = self.selection if metric == "r2_from_selection" else self.gain
        spread = self.trading.get(metric, self.spread)
        gain, rank_ic, spread = (s[:, months] for s in (gain, self.rank_ic, spread))
        metrics = accuracy(gain, rank_ic, spread, Benchmark(zero.mse[months], zero.firms[months]))
        values = metrics[_MEASURED_AS.get(metric, metric)]
        # A constant forecast has no rank correlation or Sharpe ratio: it counts as having 0.
        values = values if metric.startswith("r2") else np.nan_to_num(values)
        status = self.status[:, months].max(axis=1)
        flagged = np.where(status == DIVERGED, -np.inf, np.nan)
        return np.where((status == OK) & (self.status.max(axis=1) <= DIVERGED), values, flagged)

    @property
    def is_full(self) -> bool:
        """Whether it has every combination of its values. Forecasts made elsewhere may not."""
        return math.prod(map(len, self.levels.values())) == len(self.places)

    def cube(self, metric: str = "r2_oos", months: slice = slice(None)) -> FloatArray:
        """The same as `values`, with an axis per hyperparameter. The grid must be full."""
        order = np.lexsort(self.places.T[::-1]) if self.levels else slice(None)
        return self.values(metric, months)[order].reshape(list(map(len, self.levels.values())))


def grid_of(study: StoredStudy, model: StoredModel) -> Grid:
    """The grid of a model that is not a search."""
    record, paths = model.record, config_paths(study, model)
    names = record.varied + list(design_levels(record.fitted_designs))
    names += ["validation_months"] * (len({setting.months for setting in paths}) > 1)
    rows = [config.values | setting.labels for setting in paths for config in record.configs]
    levels = {name: _ordered(list(dict.fromkeys(row[name] for row in rows))) for name in names}
    place_of = {name: {value: at for at, value in enumerate(levels[name])} for name in names}
    places = np.array([[place_of[name][row[name]] for name in names] for row in rows], np.int64)
    stored, gain, selection, rank_ic, spread = (
        np.concatenate([getattr(of_length, name) for of_length in paths.values()])
        for name in ("rows", "gain", "selection", "rank_ic", "spread")
    )
    status = model.scores.status[stored][:, model.calendar.refit_of_month]
    series = gain, selection, rank_ic, spread
    return Grid(levels, places, status, *series, model.calendar, trading_returns(study, stored))


def _ordered(values: list[Any]) -> list[Any]:
    return values if any(isinstance(value, str) for value in values) else sorted(values)
