"""Each pick under each remedy, with its monthly scores."""

from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import Float32Array
from hyperlens.selection.choice import Remedy
from hyperlens.selection.remedies import WINNER
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.fits import MONTHLY
from hyperlens.store.scores import DIVERGED, OK, PENDING
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.applied_remedies import (
    AppliedRemedy,
    applied_remedies,
    walk_forward,
)
from hyperlens.tables.forecasts.forecast_pass import REMEDY_SERIES, derived_series
from hyperlens.tables.forecasts.paths import ScoredPaths, paths_of
from hyperlens.tables.forecasts.picks import Pick, flattened, sortable_forecasts
from hyperlens.tables.forecasts.traded import with_costs

_REMEDY_GROUP = SeriesGroup("remedies", REMEDY_SERIES)


@dataclass(frozen=True)
class ScoredRemedy:
    """A pick under a remedy, with its monthly scores, those of trading included."""

    pick: Pick
    remedy: Remedy
    path: ScoredPaths  # Its `rows` are the pick's, and not its own.


@cached
def scored_remedies(study: ScoredStudy) -> list[ScoredRemedy]:
    """Every pick under every remedy but the winner, whatever its status."""
    by_key = _REMEDY_GROUP.all(study, lambda stored: derived_series(stored).remedies)
    unknown = np.full((len(REMEDY_SERIES), len(study.calendar.months)), np.nan)

    def scored(applied: AppliedRemedy) -> ScoredRemedy:
        series, status, of_pick = unknown, applied.status, applied.pick.path
        if status == OK and applied.key in by_key:
            series = by_key[applied.key]
            status = OK if series[REMEDY_SERIES.index("sane")].all() else DIVERGED
        elif status == OK:
            status = PENDING
        monthly, _, traded = np.split(series[:, None], [len(MONTHLY), len(MONTHLY) + 1])
        path = paths_of(of_pick.rows, np.array([status]), list(monthly), of_pick.calendar)
        return ScoredRemedy(applied.pick, applied.remedy, with_costs(study, path, traded))

    return list(map(scored, applied_remedies(study)))


def sortable_under(study: StoredStudy, pick: Pick, remedy: Remedy) -> Float32Array | None:
    """A pick's forecasts under a remedy that applies to it, fit for sorting; None if unusable."""
    if remedy is WINNER:
        return sortable_forecasts(study, pick) if pick.path.status[0] == OK else None
    (path,) = (s.path for s in scored_remedies(study) if (s.pick, s.remedy) == (pick, remedy))
    if path.status[0] != OK:
        return None
    forecasts = walk_forward(study, AppliedRemedy(study, pick, remedy)).forecasts
    return flattened(forecasts, path.constant[0], study.calendar.starts)
