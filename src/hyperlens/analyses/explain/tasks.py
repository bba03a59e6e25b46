"""The tasks of `explain`: one for each fit that is explained, and one for the correlations."""

from collections.abc import Hashable, Iterator
from typing import Any

from hyperlens.analyses.explain.explainer import Explainer, correlations
from hyperlens.analyses.explain.outputs import CORRELATIONS, given_features
from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.requests import Request
from hyperlens.analyses.tasks import AnalysisTask, task_for
from hyperlens.analyses.winner import Winner, typical_winners, winner_of
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick

_SECONDS_PER_CELL = 5e-7  # Of the test months: each feature is zeroed in turn.


def plan_tasks(
    study: StoredStudy, planned: PlannedStudy, requests: list[Request[Any]]
) -> Iterator[AnalysisTask]:
    """Tasks for these files. Refits that lie on one online path are explained in one walk."""
    by_fit: dict[Hashable, list[Request[Pick]]] = {}
    for request in requests:
        if request.output is CORRELATIONS:
            yield task_for([request], correlations, 1.0)
        else:
            by_fit.setdefault(_fit_identity(planned, request), []).append(request)
    ranked, industry = study.manifest.study["data"]["scale"] == "rank", study.manifest.data.industry
    for group in by_fit.values():
        group.sort(key=lambda request: request.refit)
        pick = group[0].subject
        winner = winner_of(planned, pick, [request.refit for request in group])
        explainer = Explainer(winner, given_features(study), ranked, industry)
        yield task_for(group, explainer, _cost(planned, winner), winner.columns, winner.gpu_library)


def _fit_identity(planned: PlannedStudy, request: Request[Pick]) -> Hashable:
    pick = request.subject
    winner = winner_of(planned, pick, [request.refit])
    window = winner.family.fitted_on(winner.splits[0].train)
    held_out = pick.model.record.holds_out
    months = pick.validation_months if held_out else None
    return pick.name, tuple(winner.config.items()), window.start, window.stop, months, pick.design


def _cost(planned: PlannedStudy, winner: Winner) -> float:
    test_rows = sum(planned.matrix.count(split.test) for split in winner.splits)
    return winner.cost + _SECONDS_PER_CELL * winner.width * test_rows


def estimate(planned: PlannedStudy) -> Estimate:
    """The time that the section will take."""
    assert planned.settings.explain is not None
    winners = typical_winners(planned, planned.settings.explain.models)
    return Estimate(sum(_cost(planned, winner) for winner in winners))
