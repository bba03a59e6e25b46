"""The files that `allocations` stores: each strategy's weights."""

from typing import Any

from hyperlens.analyses.intervals.outputs import ERRORS, has_intervals
from hyperlens.analyses.requests import Output, pick_inputs, ranking_inputs, section_inputs
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick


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
