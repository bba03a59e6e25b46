"""The files that `allocations` stores: each strategy's weights."""

import hashlib
from typing import Any

from hyperlens.analyses.intervals.outputs import ERRORS, has_intervals
from hyperlens.analyses.requests import Output, pick_inputs, ranking_inputs, section_inputs
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick
from hyperlens.tables.forecasts.rules import portfolio_settings, study_market


def _inputs(study: StoredStudy, pick: Pick, refit: int) -> list[Any]:
    manifest = study.manifest
    return [
        *pick_inputs(study, pick, refit),
        manifest.data.fingerprint,  # For firms' ids and sizes, which a split's key does not cover.
        section_inputs(study, "allocations"),
        has_intervals(study, pick) and ERRORS.key(study, pick, refit),
        manifest.refits[0],
        manifest.study["portfolios"]["quantiles"],
        *ranking_inputs(study, pick, refit),
    ]


WEIGHTS = Output(kind="allocations", title="allocations", inputs=_inputs)


def _cost_aware_inputs(study: StoredStudy, pick: Pick, _: int) -> list[Any]:
    refits, impact = range(len(study.calendar.refits)), study_market(study).rates.impact
    return [
        [[*pick_inputs(study, pick, at), *ranking_inputs(study, pick, at)] for at in refits],
        study.manifest.data.fingerprint,
        section_inputs(study, "allocations"),
        study.manifest.refits[0],
        hashlib.sha256(impact.tobytes()).hexdigest(),
    ]


#: Each month's weights depend on those before, so this has one file for all refits.
COST_AWARE = Output(
    kind="cost_aware", title="cost-aware allocation", inputs=_cost_aware_inputs, per_refit=False
)


def outputs_of(study: StoredStudy) -> list[Output[Pick]]:
    """What is stored for each pick. Without price impact there is no cost to be aware of."""
    return [WEIGHTS, COST_AWARE] if portfolio_settings(study).impact else [WEIGHTS]
