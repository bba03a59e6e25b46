"""Each pick's monthly information beyond every other pick of its design."""

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.novelty import beyond_each_other
from hyperlens.spec.design import Design
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.shown import delivered_forecasts, values_of

PickName = tuple[str, int | None]  # The model, and the validation length.
_BEYOND_PICKS = SeriesGroup("beyond_picks", ("information", "correlation"))


@cached
def _of_design(study: StoredStudy, design: Design) -> tuple[dict[PickName, int], FloatArray]:
    """Each pick's place, and the series shaped (2, forecasts, baselines, months)."""
    forecasts = [each for each in delivered_forecasts(study) if each.design == design]
    values, returns = [values_of(study, each) for each in forecasts], study.column("return")
    monthly = [
        beyond_each_other(np.array([each[rows] for each in values]), returns[rows])
        for rows in study.calendar.month_rows
    ]
    places = {(each.model, each.validation_months): at for at, each in enumerate(forecasts)}
    return places, np.stack(monthly, axis=-1)


def beyond_pick(
    study: ScoredStudy, design: Design, pick: PickName, baseline: PickName
) -> FloatArray | None:
    """Return a pick's monthly information and correlation, if the baseline is usable."""

    def compute(stored: StoredStudy) -> FloatArray | None:
        places, series = _of_design(stored, design)
        return series[:, places[pick], places[baseline]] if baseline in places else None

    return _BEYOND_PICKS.find(study, {"pick": pick, "beyond": baseline} | design.labels, compute)
