"""Portfolios sorted on a forecast and on a measure of volatility."""

from hyperlens.analyses.double_sorts import tables, tasks
from hyperlens.analyses.double_sorts.outputs import MEASURE, measure_names
from hyperlens.analyses.protocol import Analysis, check_features
from hyperlens.analyses.requests import Request
from hyperlens.fitting.plan import Plan
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy


def _requests(study: StoredStudy) -> list[Request[str]]:
    return [request for name in measure_names(study) for request in MEASURE.requests(study, name)]


def _check(study: Study, panel: Panel, plan: Plan) -> None:
    settings, matrix = study.analyses.double_sorts, panel.matrix
    assert settings is not None
    place, known = ("double_sorts", "characteristics"), matrix.names[: matrix.characteristics]
    check_features(study, place, settings.characteristics, known)


DOUBLE_SORTS = Analysis(
    section="double_sorts",
    requests=_requests,
    tasks=tasks.plan_tasks,
    estimate=tasks.estimate,
    tables=(tables.double_sorts, tables.double_sort_returns, tables.risk_return),
    check=_check,
    imports=("arch",),
)
