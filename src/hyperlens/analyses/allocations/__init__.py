"""Optimised and long-only portfolios from validated forecasts."""

import numpy as np

from hyperlens.analyses.allocations import tables, tasks
from hyperlens.analyses.allocations.outputs import WEIGHTS, outputs_of
from hyperlens.analyses.protocol import Analysis
from hyperlens.analyses.requests import Request, analysis_settings, picks_of
from hyperlens.common.errors import log
from hyperlens.fitting.plan import Plan
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick

_LEAST_HISTORY = 24


def _requests(study: StoredStudy) -> list[Request[Pick]]:
    picks, outputs = picks_of(study, "allocations"), outputs_of(study)
    return [r for pick in picks for output in outputs for r in output.requests(study, pick)]


def _check(study: Study, panel: Panel, plan: Plan) -> None:
    settings, document = study.analyses.allocations, study.document
    assert settings is not None
    if "size" not in panel.rows:
        raise document.error(
            ("allocations",), "these hold the largest firms. Name their size column in data.size."
        )
    if (months := tasks.months_before_test(plan, panel.matrix)) < _LEAST_HISTORY:
        raise document.error(
            ("allocations",),
            f"{months} months before test_start are too few for a covariance. Move test_start to "
            f"at least {_LEAST_HISTORY} months after the start of the data.",
        )
    if months < settings.history:
        log.info("Allocations use %d months of history: no more precede test_start.", months)


def _warn_of_few_firms(study: StoredStudy) -> None:
    settings, picks = analysis_settings(study).allocations, picks_of(study, "allocations")
    if settings is None or not picks or not WEIGHTS.is_stored(study, picks[0]):
        return
    rows = tables.weights_of(study, picks[0]).filter(strategy="equal_weight")["row"]
    eligible = np.diff(np.searchsorted(rows.to_numpy(), study.calendar.starts))
    if short := int((eligible < settings.firms).sum()):
        log.warning(
            "In %d of %d test months, fewer than %d firms have a size and a full history (%d at "
            "the least). Allocations use those, and hold cash if they are too few. A shorter "
            "allocations.history admits more.",
            *(short, len(eligible), settings.firms, eligible.min()),
        )


ALLOCATIONS = Analysis(
    section="allocations",
    requests=_requests,
    tasks=tasks.plan_tasks,
    estimate=tasks.estimate,
    tables=(tables.allocations, tables.allocation_returns, tables.participation),
    check=_check,
    warn=_warn_of_few_firms,
    imports=("cvxpy",),
)
