"""The files that `intervals` stores: each test row's standard errors, loadings and draws."""

from typing import Any

from hyperlens.analyses.requests import Output, pick_inputs, picks_of, section_inputs
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import Pick


def _inputs(study: StoredStudy, pick: Pick, refit: int) -> list[Any]:
    return [*pick_inputs(study, pick, refit), section_inputs(study, "intervals")]


ERRORS = Output(kind="intervals", title="intervals", inputs=_inputs)


def has_intervals(study: StoredStudy, pick: Pick) -> bool:
    """Whether the study asks for this pick's intervals."""
    return pick in picks_of(study, "intervals")
