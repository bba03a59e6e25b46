"""The tasks of `intervals`: one for each pick and refit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from hyperlens.analyses.intervals.standard_errors import (
    FourierBasis,
    clustered_root,
    standard_errors,
)
from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.requests import Request
from hyperlens.analyses.tasks import AnalysisTask, task_for
from hyperlens.analyses.winner import Winner, typical_winners, winner_of
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import epoch_cost
from hyperlens.models.protocol import Rows, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.analyses import Intervals
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick


def plan_tasks(
    study: StoredStudy, planned: PlannedStudy, requests: list[Request[Pick]]
) -> Iterator[AnalysisTask]:
    """A task for each pick and refit."""
    settings = planned.settings.intervals
    assert settings is not None
    for request in requests:
        winner = winner_of(planned, request.subject, [request.refit])
        compute, cost = partial(row_errors, winner, settings), interval_cost(winner, settings)
        yield task_for([request], compute, cost, winner.columns, winner.gpu_library)


def estimate(planned: PlannedStudy) -> Estimate:
    """The time and disk that the section will take."""
    settings, seconds, disk_bytes = planned.settings.intervals, 0.0, 0
    assert settings is not None
    for winner in typical_winners(planned, settings.models):
        (split,) = winner.splits
        loadings = min(1 + 2 * settings.terms * winner.width, len(split.train))
        seconds += interval_cost(winner, settings)
        disk_bytes += 4 * planned.matrix.count(split.test) * (settings.draws + loadings)
    return Estimate(seconds, disk_bytes)


def interval_cost(winner: Winner, settings: Intervals) -> float:
    """Rough seconds on one core for a refit's standard errors."""
    epochs = settings.draws * settings.steps * winner.config["seeds"]
    bootstrap = epochs * epoch_cost(winner.config, winner.rows, winner.width)
    closed_form = 3e-11 * winner.rows * (2 * settings.terms * winner.width) ** 2
    return float(winner.cost + bootstrap + closed_form)


def _level(month: Rows, sample: Sample) -> float:
    """The month's mean return, if the target has taken it out of the labels."""
    if month.realised is None or sample.training.target == "return":
        return 0.0
    return float(month.realised.mean())


def row_errors(
    winner: Winner, settings: Intervals, matrix: Matrix, workspace: Workspace
) -> Iterator[pl.DataFrame]:
    """Each test row's standard errors, with what a portfolio's can be computed from."""
    walk, sample = winner.refit(matrix, workspace)
    fit, train = walk.fit, sample.train
    assert fit.resample is not None
    basis = FourierBasis(train, sample.dummies, settings.terms)
    root = clustered_root(
        (
            basis(month.features),
            month.returns + _level(month, sample) - fit.predict(month.features)[0],
        )
        for month in train.by_month()
    )
    # One multiplier a month: firms share their shocks, and a finer bootstrap would lose that.
    rng = np.random.default_rng(derive_seed(sample.seed, "multipliers"))
    multipliers = rng.standard_normal((settings.draws, len(train.months)))
    replicas = fit.resample(0, multipliers, matrix.month_of_row(train.months), settings.steps)
    # The mean that is added to the forecasts of a target without one is an estimate too.
    shocks = np.zeros(len(train.months))
    for month in train.by_month():
        share = len(month.returns) / len(train.returns)
        shocks[month.months.start - train.months.start] = share * (
            _level(month, sample) - sample.offset
        )
    shifts = (multipliers @ shocks).astype(np.float32)

    def table(month: range) -> pl.DataFrame:
        features = walk.features(month)
        parts = {
            "loadings": (basis(features) @ root).astype(np.float32),
            "draws": np.ascontiguousarray(replicas(features).T + shifts),
        }
        if not np.isfinite(parts["draws"]).all():
            raise ArithmeticError("a bootstrap replica diverged; use a lower learning rate")
        return pl.DataFrame(standard_errors(**parts) | parts)

    for split in winner.splits:
        yield pl.concat(map(table, matrix.nonempty_months(split.test)))
