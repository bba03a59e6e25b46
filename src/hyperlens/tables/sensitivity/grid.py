"""A model's configurations as an array with an axis per hyperparameter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.common.columns import Unit
from hyperlens.evaluation.decomposition import Corner, within
from hyperlens.evaluation.metrics import GRID_METRICS, SERIES, MonthlyScores
from hyperlens.spec.design import design_levels
from hyperlens.store.calendar import Calendar
from hyperlens.store.manifest import GridRecord
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import DIVERGED, OK
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.forecasts.paths import config_paths
from hyperlens.tables.forecasts.traded import with_trading


@dataclass(frozen=True, kw_only=True)
class Grid(MonthlyScores):
    """A model's monthly scores, laid out by the values of its hyperparameters.

    Rows are in the order of the table `configs`. The validation length and each key of the design
    are axes if they vary.
    """

    levels: dict[str, list[Any]]
    places: IntArray  # (rows, axes): the place of each row's value among the levels.
    status: Array  # (rows, months): that of each month's refit.
    calendar: Calendar
    shape: dict[str, int]  # How many values each hyperparameter has in the whole grid.
    configs: int  # How many configurations are known. The rows repeat them for each setting.

    def values(self, metric: str = "r2_oos", months: slice = slice(None)) -> FloatArray:
        """One of `GRID_METRICS` over these months, for each row.

        It is minus infinity if the row diverged in them, and NaN if it failed or is pending.
        """
        values = GRID_METRICS[metric].of(self.over(months))
        if GRID_METRICS[metric].unit is not Unit.R2:
            # A constant forecast has no rank correlation or Sharpe ratio: it counts as having 0.
            values = np.nan_to_num(values)
        status = self.status[:, months].max(axis=1)
        flagged = np.where(status == DIVERGED, -np.inf, np.nan)
        return np.where((status == OK) & (self.status.max(axis=1) <= DIVERGED), values, flagged)

    @property
    def is_full(self) -> bool:
        """Whether it has every combination. A sample does not, nor may forecasts made elsewhere."""
        return self.configs >= self.size_of({})

    def size_of(self, corner: Corner) -> int:
        """How many of the whole grid's configurations lie in a corner."""
        names = list(self.levels)
        fixed = {names[axis] for axis in corner}
        return math.prod(count for name, count in self.shape.items() if name not in fixed)

    def known_in(self, corner: Corner) -> int:
        """How many of the known configurations lie in a corner."""
        return len(np.unique(np.flatnonzero(within(corner, self.places)) % self.configs))

    def cube(self, metric: str = "r2_oos", months: slice = slice(None)) -> FloatArray:
        """The same as `values`, with an axis per hyperparameter. The grid must be full."""
        return self.as_cube(self.values(metric, months))  # Released, though nothing here calls it.

    @cached_property
    def _cube_order(self) -> IntArray | slice:
        return np.lexsort(self.places.T[::-1]) if self.levels else slice(None)

    def as_cube(self, values: FloatArray) -> FloatArray:
        """A value for each row of a full grid, with an axis per hyperparameter."""
        return values[self._cube_order].reshape(list(map(len, self.levels.values())))

    def medians(self, values: FloatArray, pair: tuple[int, int]) -> FloatArray:
        """The median of the rows' values at each pair of levels of two axes. NaN if it has none."""
        with np.errstate(all="ignore"):
            if self.is_full:
                rest = tuple(axis for axis in range(len(self.levels)) if axis not in pair)
                return np.asarray(np.median(self.as_cube(values), axis=rest))
            places = self.places[:, pair]
            medians = np.full(places.max(axis=0) + 1, np.nan)
            for cell in np.unique(places, axis=0):
                medians[tuple(cell)] = np.median(values[(places == cell).all(axis=1)])
            return medians


@cached
def grids(study: ScoredStudy) -> dict[str, Grid]:
    """The grid of each model that has one."""
    return {
        name: grid_of(study, model)
        for name, model in study.models.items()
        if config_paths(study, model)
    }


def grid_of(study: ScoredStudy, model: StoredModel) -> Grid:
    """The grid of a model that is not a search."""
    record, paths = model.record, config_paths(study, model)
    names = record.varied + list(design_levels(record.fitted_designs))
    names += (
        ["validation_months"] if len({setting.validation_months for setting in paths}) > 1 else []
    )
    rows = [config.values | setting.labels for setting in paths for config in record.configs]
    levels = {name: _ordered(list(dict.fromkeys(row[name] for row in rows))) for name in names}
    place_of = {name: {value: at for at, value in enumerate(levels[name])} for name in names}
    places = np.array([[place_of[name][row[name]] for name in names] for row in rows], np.int64)
    traded = [with_trading(study, of_setting) for of_setting in paths.values()]
    stored, calendar = np.concatenate([each.rows for each in traded]), model.calendar
    return Grid(
        **{name: np.concatenate([getattr(each, name) for each in traded]) for name in SERIES},
        benchmark=calendar.benchmark,
        mean_gain=calendar.mean_gain,
        levels=levels,
        places=places,
        status=model.scores.status[stored][:, calendar.refit_of_month],
        calendar=calendar,
        shape=cast(GridRecord, record).shape,
        configs=len(record.configs),
    )


def _ordered(values: list[Any]) -> list[Any]:
    return values if any(isinstance(value, str) for value in values) else sorted(values)
