"""Walk-forward forecasts with their scores. A path is a stored result for each refit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.evaluation.metrics import MonthlyScores, measure
from hyperlens.spec.design import Design
from hyperlens.store.calendar import Calendar
from hyperlens.store.fits import MONTHLY
from hyperlens.store.model import StoredModel
from hyperlens.store.study import ScoredStudy, cached


@dataclass(frozen=True, kw_only=True)
class ScoredPaths(MonthlyScores):
    """The monthly scores and the metrics of some paths: configurations, or validation's pick."""

    rows: IntArray  # Of the folder's scores, shaped (paths, refits).
    status: Array  # (paths,)
    calendar: Calendar  # With the mean returns of the paths' own window.

    @cached_property
    def metrics(self) -> dict[str, FloatArray]:
        """Each path's `SCORE_METRICS`, by name."""
        return measure(self)


class Setting(NamedTuple):
    """What a grid is fitted under: a design, and a validation length if it stops early."""

    design: Design
    validation_months: int | None

    @property
    def labels(self) -> dict[str, Any]:
        """Its columns in a table."""
        return {"validation_months": self.validation_months} | self.design.labels


def score_paths(
    model: StoredModel, design: Design, rows: IntArray, status: Array | None = None
) -> ScoredPaths:
    """Join stored results, shaped (paths, refits), into paths. `status` overrides theirs."""
    monthly = [model.scores.monthly(name, rows, model.calendar) for name in MONTHLY]
    worst = (model.scores.status[rows] if status is None else status).max(axis=1)
    return paths_of(rows, worst, monthly, model.calendar_of(design))


def paths_of(
    rows: IntArray, status: Array, monthly: list[FloatArray], calendar: Calendar
) -> ScoredPaths:
    """Paths with their metrics, from the series of `MONTHLY`, each shaped (paths, months)."""
    gain, selection, rank_ic, spread, constant, variance = monthly
    unranked = constant == 1  # Whatever was stored: such forecasts differ by noise at most.
    return ScoredPaths(
        benchmark=calendar.benchmark,
        mean_gain=calendar.mean_gain,
        gain=gain,
        selection=selection,
        variance=variance,
        rank_ic=np.where(unranked, np.nan, rank_ic),
        spread=np.where(unranked, 0 * np.abs(spread), spread),
        is_constant=constant,
        rows=rows,
        status=status,
        calendar=calendar,
    )


@cached
def config_paths(study: ScoredStudy, model: StoredModel) -> dict[Setting, ScoredPaths]:
    """The paths of a model's configurations, under each setting. A search has none."""
    if not model.record.grid_configs:
        return {}
    lengths = model.record.validations if model.record.holds_out else [None]
    return {
        Setting(design, months): score_paths(model, design, model.rows(design, months))
        for design in model.record.fitted_designs
        for months in lengths
    }


def grid_paths(
    study: ScoredStudy, model: StoredModel, design: Design, months: int | None
) -> ScoredPaths | None:
    """The paths that validation on so many months chooses among. A search has none."""
    return config_paths(study, model).get(grid_setting(model, design, months))


def grid_setting(model: StoredModel, design: Design, months: int | None) -> Setting:
    """The setting of the fits that validation on so many months chooses among."""
    return Setting(model.record.fitted_under(design), months if model.record.holds_out else None)
