"""Walk-forward forecasts with their scores. A path is a stored result for each refit."""

from collections.abc import Mapping
from dataclasses import dataclass

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.evaluation.accuracy import accuracy
from hyperlens.store.fits import MONTHLY
from hyperlens.store.model import StoredModel
from hyperlens.store.study import StoredStudy, cached


@dataclass(frozen=True)
class ScoredPaths:
    """The monthly scores and the metrics of some paths: configurations, or validation's pick."""

    rows: IntArray  # Of the folder's scores, shaped (paths, refits).
    status: Array  # (paths,)
    gain: FloatArray  # (paths, months)
    rank_ic: FloatArray
    spread: FloatArray
    metrics: Mapping[str, FloatArray]


def score_paths(model: StoredModel, rows: IntArray, status: Array | None = None) -> ScoredPaths:
    """Join stored results, shaped (paths, refits), into paths. `status` overrides theirs."""
    gain, rank_ic, spread, constant = (
        model.scores.monthly(name, rows, model.calendar) for name in MONTHLY
    )
    metrics = accuracy(gain, rank_ic, spread, model.calendar.benchmark)
    metrics["constant_share"] = constant.mean(axis=1)
    worst = (model.scores.status[rows] if status is None else status).max(axis=1)
    return ScoredPaths(rows, worst, gain, rank_ic, spread, metrics)


@cached
def config_paths(study: StoredStudy, model: StoredModel) -> dict[int | None, ScoredPaths]:
    """The paths of a model's configurations, by validation length. A search has none."""
    if model.record.search is not None:
        return {}
    lengths = model.record.validations if model.record.stops_early else [None]
    return {months: score_paths(model, model.rows[months]) for months in lengths}
