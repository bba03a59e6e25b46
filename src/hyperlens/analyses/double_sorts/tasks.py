"""The tasks of `double_sorts`: a measure of volatility for the test rows of a refit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from hyperlens.analyses.double_sorts.measures import garch_volatility, linear_volatility
from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.requests import Request
from hyperlens.analyses.tasks import AnalysisTask, task_for
from hyperlens.common.arrays import Array
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Refit
from hyperlens.store.study import StoredStudy

_SECONDS_PER_GARCH = 0.01


def plan_tasks(
    study: StoredStudy, planned: PlannedStudy, requests: list[Request[str]]
) -> Iterator[AnalysisTask]:
    """A task for each measure and refit."""
    for request in requests:
        name, refit = request.subject, planned.plan.refits[request.refit]
        yield task_for([request], partial(measure, name, refit), _cost(name, refit, planned.matrix))


def estimate(planned: PlannedStudy) -> Estimate:
    """The time that the section will take."""
    assert planned.settings.double_sorts is not None
    names, refits = planned.settings.double_sorts.measures, planned.plan.refits
    return Estimate(sum(_cost(name, refit, planned.matrix) for refit in refits for name in names))


def _cost(name: str, refit: Refit, matrix: Matrix) -> float:
    if name in ("garch", "gjr"):
        return _SECONDS_PER_GARCH * matrix.count(refit.test) / len(refit.test)
    return 1e-7 * matrix.count(refit.past) * len(matrix.names) * (name == "linear")


def measure(
    name: str, refit: Refit, matrix: Matrix, workspace: Workspace
) -> Iterator[pl.DataFrame]:
    """The measure of this name for each of the refit's test rows."""
    features = matrix.features[matrix.rows(refit.test)]
    values: Array
    if name == "linear":
        sample = take_sample(matrix, refit.past, refit.past[:0], 0)
        values = linear_volatility(sample.train)(features[:, : len(sample.names)])
    elif name in ("garch", "gjr"):
        values = _garch(refit, matrix, asymmetric=name == "gjr")
    else:
        values = features[:, matrix.names.index(name.removeprefix("feature "))]
    yield pl.DataFrame({"volatility": values.astype(np.float32)})


def _garch(refit: Refit, matrix: Matrix, *, asymmetric: bool) -> Array:
    firms, firm_of_row = np.unique(matrix.firms_in(refit.test), return_inverse=True)
    past, later = (matrix.return_history(months, firms).T for months in (refit.past, refit.test))
    forecasts = np.array(
        [
            garch_volatility(*of_firm, asymmetric=asymmetric)
            for of_firm in zip(past, later, strict=True)
        ]
    )
    return np.asarray(forecasts[firm_of_row, matrix.month_of_row(refit.test)])
