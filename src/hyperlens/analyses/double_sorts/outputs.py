"""The files that `double_sorts` stores: a measure of volatility for each test row."""

from hyperlens.analyses.requests import Output, analysis_settings, panel_inputs
from hyperlens.store.study import StoredStudy

MEASURE = Output(kind="measure", title="volatilities", inputs=panel_inputs)


def measure_names(study: StoredStudy) -> list[str]:
    """The measures that the study sorts on, beside a model's own volatility.

    A characteristic is marked, because it may be called as a model of variance is.
    """
    sorts = analysis_settings(study).double_sorts
    return [*(f"feature {c}" for c in sorts.characteristics), *sorts.measures] if sorts else []
