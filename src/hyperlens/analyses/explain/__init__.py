"""What a validated model does with its features: importance, effects and correlations."""

from collections.abc import Iterator
from typing import Any

from hyperlens.analyses.explain import tables, tasks
from hyperlens.analyses.explain.outputs import ALL_FEATURES, CORRELATIONS, LOSSES_AND_EFFECTS
from hyperlens.analyses.protocol import Analysis, check_features
from hyperlens.analyses.requests import Request, picks_of
from hyperlens.fitting.plan import Plan
from hyperlens.panel.panel import Panel
from hyperlens.spec.study import Study
from hyperlens.store.study import StoredStudy


def _requests(study: StoredStudy) -> Iterator[Request[Any]]:
    for pick in picks_of(study, "explain"):
        yield from LOSSES_AND_EFFECTS.requests(study, pick)
    yield from CORRELATIONS.requests(study, ALL_FEATURES)


def _check(study: Study, panel: Panel, plan: Plan) -> None:
    settings, matrix = study.analyses.explain, panel.matrix
    assert settings is not None
    characteristics = matrix.names[: matrix.characteristics]
    check_features(study, ("explain", "given"), settings.given or (), characteristics)
    features = [*characteristics, *filter(None, [panel.record.industry])]
    for category, members in settings.categories.items():
        check_features(study, ("explain", "categories", category), members, features)


EXPLAIN = Analysis(
    section="explain",
    requests=_requests,
    tasks=tasks.plan_tasks,
    estimate=tasks.estimate,
    tables=(
        tables.feature_importance,
        tables.monthly_importance,
        tables.effects,
        tables.feature_correlations,
    ),
    check=_check,
)
