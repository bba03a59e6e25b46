"""Walk-forward forecasts with their scores. A path is a stored result for each refit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.evaluation.accuracy import accuracy
from hyperlens.evaluation.parts import part_metrics, split_gain
from hyperlens.spec.design import Design
from hyperlens.store.calendar import Calendar
from hyperlens.store.fits import MONTHLY
from hyperlens.store.model import StoredModel
from hyperlens.store.study import StoredStudy, cached


@dataclass(frozen=True)
class ScoredPaths:
    """The monthly scores and the metrics of some paths: configurations, or validation's pick."""

    rows: IntArray  # Of the folder's scores, shaped (paths, refits).
    status: Array  # (paths,)
    gain: FloatArray  # (paths, months)
    selection: FloatArray
    rank_ic: FloatArray
    spread: FloatArray
    constant: BoolArray
    metrics: Mapping[str, FloatArray]
    calendar: Calendar  # With the mean returns of the paths' own window.


class Setting(NamedTuple):
    """What a grid is fitted under: a design, and a validation length if it stops early."""

    design: Design
    months: int | None

    @property
    def labels(self) -> dict[str, Any]:
        """Its columns in a table."""
        return {"validation_months": self.months} | self.design.labels


def path_metrics(
    gain: FloatArray,
    selection: FloatArray,
    rank_ic: FloatArray,
    spread: FloatArray,
    calendar: Calendar,
) -> dict[str, FloatArray]:
    """The metrics of monthly scores shaped (paths, months), the parts of R² included."""
    parts, zero = split_gain(gain, selection, calendar.mean_gain), calendar.benchmark
    return accuracy(gain, rank_ic, spread, zero) | part_metrics(parts, zero.mse.mean())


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
    gain, selection, rank_ic, spread, constant = monthly
    # hyperlens 0.2 also ranked forecasts that differed by noise only.
    flat = constant == 1
    rank_ic, spread = np.where(flat, np.nan, rank_ic), np.where(flat, 0 * np.abs(spread), spread)
    metrics = path_metrics(gain, selection, rank_ic, spread, calendar)
    metrics["constant_share"] = constant.mean(axis=1)
    return ScoredPaths(rows, status, gain, selection, rank_ic, spread, flat, metrics, calendar)


@cached
def config_paths(study: StoredStudy, model: StoredModel) -> dict[Setting, ScoredPaths]:
    """The paths of a model's configurations, under each setting. A search has none."""
    if model.record.search is not None:
        return {}
    lengths = model.record.validations if model.record.stops_early else [None]
    return {
        Setting(design, months): score_paths(model, design, model.rows(design, months))
        for design in model.record.fitted_designs
        for months in lengths
    }


def grid_paths(
    study: StoredStudy, model: StoredModel, design: Design, months: int | None
) -> ScoredPaths | None:
    """The paths that validation on so many months chooses among. A search has none."""
    setting = Setting(model.record.fitted_under(design), months if model.holds_out else None)
    return config_paths(study, model).get(setting)
