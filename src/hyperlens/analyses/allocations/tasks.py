"""The tasks of `allocations`: one for each pick and refit, and one for its `cost_aware`."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from hyperlens.analyses.allocations.outputs import COST_AWARE
from hyperlens.analyses.intervals.outputs import ERRORS, has_intervals
from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.requests import Request
from hyperlens.analyses.tasks import AnalysisTask, task_for
from hyperlens.fitting.plan import Plan
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Refit
from hyperlens.spec.analyses import Allocations
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick, forecasts_of
from hyperlens.tables.forecasts.rules import study_market


def plan_tasks(
    study: StoredStudy, planned: PlannedStudy, requests: list[Request[Pick]]
) -> Iterator[AnalysisTask]:
    """Tasks for these files, apart from those whose intervals are not stored yet."""
    from hyperlens.analyses.allocations import monthly  # Its scipy is slow to import.

    settings, matrix = planned.settings.allocations, planned.matrix
    assert settings is not None
    history = min(settings.history, months_before_test(planned.plan, matrix))
    quantiles = study.manifest.study["portfolios"]["quantiles"]
    for request in requests:
        if request.output is COST_AWARE:
            forecast = pl.Series("forecast", forecasts_of(study, request.subject))
            every_row, rates = study.rows.select("size", forecast), study_market(study).rates
            test = planned.plan.test_months
            months = list(monthly.known_by_month(test, history, every_row, settings, matrix))
            compute = partial(monthly.allocate_with_impact, months, rates.impact, settings)
            cost = sum(_cost(refit, settings, matrix) for refit in planned.plan.refits) / 4
            yield task_for([request], compute, cost)
        elif (
            rows := _test_rows(study, request.subject, request.refit, settings.standard_error)
        ) is not None:
            refit = planned.plan.refits[request.refit]
            months = list(monthly.known_by_month(refit.test, history, rows, settings, matrix))
            compute = partial(monthly.allocate, months, settings, quantiles)
            yield task_for([request], compute, _cost(refit, settings, matrix))


def _test_rows(
    study: StoredStudy, pick: Pick, refit: int, error: str | None
) -> pl.DataFrame | None:
    """A refit's sizes, forecasts and any standard errors; None while those are missing."""
    forecast = study.refit_forecasts(pick.path.rows[:, refit], refit)[0]
    rows = study.rows[study.calendar.rows_of(refit)].select("size", pl.Series("forecast", forecast))
    if not has_intervals(study, pick):
        return rows
    if not study.folder.has_analysis(key := ERRORS.key(study, pick, refit)):
        return None
    column = "se" if error in (None, "larger") else f"se_{error}"
    return rows.hstack(study.folder.analysis(key, [column, "loadings"]).rename({column: "se"}))


def months_before_test(plan: Plan, matrix: Matrix) -> int:
    """The months of returns that are known at the first test month."""
    return plan.test_months.start - matrix.months.start


def estimate(planned: PlannedStudy) -> Estimate:
    """The time that the section will take."""
    settings = planned.settings.allocations
    assert settings is not None
    picks = sum(
        len(m.record.validations) * len(m.record.designs) for m in planned.models(settings.models)
    )
    return Estimate(picks * sum(_cost(r, settings, planned.matrix) for r in planned.plan.refits))


def _cost(refit: Refit, settings: Allocations, matrix: Matrix) -> float:
    firms = min(settings.firms, matrix.count(refit.test) / len(refit.test))
    return len(refit.test) * (0.05 + (firms / 500) ** 3)
