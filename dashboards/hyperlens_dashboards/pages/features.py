"""The page "Features": importance and effects."""

from hyperlens_dashboards.catalogue import analyses as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.figures.features import LOSSES
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.analysis import analysis_page
from hyperlens_dashboards.pages.protocol import Question


def _parts(pick: Subject) -> list[Part]:
    bars, by_period = figures.feature_importance(pick), figures.importance_by_period(pick)
    effects = [*figures.effects(pick), *figures.two_way_effects(pick)]
    of_features = [*(chart for chart in bars if chart.keys["kind"] == "feature"), *by_period]
    return [
        *sorted(of_features, key=lambda chart: list(LOSSES).index(str(chart.keys["loss"]))),
        *figures.rolling_importance(pick),
        *(chart for chart in bars if chart.keys["kind"] == "category"),
        *sorted(effects, key=lambda chart: chart.keys["output"] != "forecast"),
        *figures.subsets(pick),
    ]


FEATURES = analysis_page(
    path="features",
    title="Features",
    question=Question.MATTERS,
    lead="What the validated model does with its features.",
    needs="the section explain in the study file",
    tables=("feature_importance", "subsets"),
    parts=_parts,
)
