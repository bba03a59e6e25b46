"""The files that `explain` stores, and what they depend on."""

from typing import Any

from hyperlens.analyses.requests import (
    Output,
    analysis_settings,
    panel_inputs,
    pick_inputs,
    ranking_inputs,
)
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick

ALL_FEATURES = "features"  # The one subject of CORRELATIONS.


def given_features(study: StoredStudy) -> tuple[str, ...]:
    """The second feature of two-way effects: by default size if that is one, or else the first."""
    explain, features = analysis_settings(study).explain, study.manifest.data.features
    if explain is not None and explain.given is not None:
        return explain.given
    size = study.manifest.study["data"].get("size")
    return (size if size in features else features[0],)


def _inputs(study: StoredStudy, pick: Pick, refit: int) -> list[Any]:
    scale = study.manifest.study["data"]["scale"]
    return [
        *pick_inputs(study, pick, refit),
        given_features(study),
        scale,
        *ranking_inputs(study, pick, refit),
    ]


LOSSES_AND_EFFECTS = Output(kind="explain", title="feature importance", inputs=_inputs)
CORRELATIONS = Output(
    kind="correlations", title="correlations", inputs=panel_inputs, per_refit=False
)
