"""The forecasts that each remedy makes of a pick's grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.evaluation.monthly import is_sane
from hyperlens.selection.choice import Evidence, Remedy, choose
from hyperlens.selection.remedies import REMEDIES, WINNER
from hyperlens.selection.shrinkage import Shrinkage
from hyperlens.store.manifest import REFERENCE_FAMILY, ModelRecord
from hyperlens.store.scores import FAILED, OK, PENDING
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import grid_paths
from hyperlens.tables.forecasts.picks import Pick, all_picks


def remedies_for(record: ModelRecord) -> list[Remedy]:
    """The remedies that can differ for this model. A search or one configuration has no grid."""
    if record.family == REFERENCE_FAMILY:
        return [WINNER]
    return [r for r in REMEDIES.values() if len(record.configs) > 1 or not r.needs_grid]


def applicable(record: ModelRecord, remedy: Remedy) -> Remedy:
    """The remedy, or with a notice the winner if it cannot differ from that for this model."""
    if remedy in remedies_for(record):
        return remedy
    log.warning("Model %r has no grid, so %s is the same as its winner.", record.name, remedy.name)
    return WINNER


def losses_so_far(study: ScoredStudy, pick: Pick, refits: int) -> FloatArray:
    """Each configuration's loss over so many first refits, by the design's criterion.

    NaN where there are none, or where it diverged or failed in them.
    """
    grid = grid_paths(study, pick.model, pick.design, pick.validation_months)
    if grid is None or not refits:
        return np.full(len(pick.model.record.configs), np.nan)
    series = {"selection": grid.selection, "rank_ic": grid.rank_ic}.get(
        str(pick.design.select_by), grid.gain
    )
    earlier = series[:, study.calendar.refit_of_month < refits]
    sound = (study.scores.status[grid.rows[:, :refits]] == OK).all(axis=1)
    return np.where(sound, -np.nan_to_num(earlier).mean(axis=1), np.nan)


@dataclass(frozen=True, eq=False)
class AppliedRemedy:
    """A remedy other than the winner, applied to the grid of a pick."""

    study: ScoredStudy
    pick: Pick
    remedy: Remedy

    @cached_property
    def evidence(self) -> list[Evidence]:
        """What the remedy knows at each refit, but for the slope: that takes the forecasts."""
        if not self.remedy.uses_test_losses:
            return self.pick.evidence
        return [
            replace(known, test_losses=losses_so_far(self.study, self.pick, refit))
            for refit, known in enumerate(self.pick.evidence)
        ]

    @cached_property
    def rows(self) -> list[IntArray]:
        """For each refit, the rows of the scores whose forecasts it takes."""
        pick = self.pick
        forecasting = pick.model.forecasting_rows(pick.design, pick.validation_months)
        choices = (choose(known, self.remedy) for known in self.evidence)
        return [forecasting[choice.members, refit] for refit, choice in enumerate(choices)]

    @property
    def window_means(self) -> FloatArray:
        """By test month, the mean return that was known at its refit."""
        return self.pick.path.calendar.window_mean

    @cached_property
    def status(self) -> int:
        """OK if its forecasts can be made. They may yet turn out to have diverged."""
        lacks_means = self.remedy.shrinks and np.isnan(self.window_means).any()
        if self.pick.path.status[0] == PENDING or lacks_means:
            return PENDING
        return OK if all(map(len, self.rows)) else FAILED

    @cached_property
    def key(self) -> str:
        """A fingerprint of its forecasts and of the test rows."""
        means = self.window_means.tolist() if self.remedy.shrinks else None
        parts = [self.study.scores.forecast_columns[rows].tolist() for rows in self.rows]
        return digest(self.study.manifest.test_rows, self.remedy.average, means, parts)


class RemedyForecasts(NamedTuple):
    """What a remedy gives over the test period."""

    forecasts: Float32Array  # For every test row. NaN once all that it takes have diverged.
    slopes: list[float]  # The shrinkage at each refit, and at one that would follow the last.


class RemedyWalk:
    """Leads a remedy through the test months, in order. It learns from each for the next refit."""

    def __init__(self, applied: AppliedRemedy) -> None:
        self._applied, self._shrinkage = applied, Shrinkage()

    @property
    def slope(self) -> float:
        """The shrinkage that the months so far suggest."""
        return self._shrinkage.slope

    def refit(self, refit: int, places: IntArray) -> None:
        """Choose anew. `places` says where its `rows` of this refit are among the forecasts."""
        evidence = replace(self._applied.evidence[refit], slope=self.slope)
        self._choice, self._standing = choose(evidence, self._applied.remedy), places

    def forecast(
        self, month: int, forecasts: Float32Array, sane: BoolArray, returns: FloatArray
    ) -> Float32Array:
        """Return a month's forecast. A member that diverges is left out until the next refit."""
        self._standing = self._standing[sane[self._standing]]
        combined = self._choice.combine(forecasts, self._standing)
        mean = self._applied.window_means[month]
        if self._applied.remedy.shrinks:
            self._shrinkage.learn(combined, returns, mean)
        return self._choice.shrink(combined, mean)


def walk_forward(study: StoredStudy, applied: AppliedRemedy) -> RemedyForecasts:
    """Choose at each refit, forecast its months, and learn from them for the next."""
    returns, walk = study.column("return"), RemedyWalk(applied)
    forecasts, slopes = np.empty(len(returns), np.float32), [walk.slope]
    for refit, rows in enumerate(applied.rows):
        walk.refit(refit, np.arange(len(rows)))
        for month, of_members in study.monthly_forecasts(rows, refit):
            span = study.calendar.month_rows[month]
            forecasts[span] = walk.forecast(month, of_members, is_sane(of_members), returns[span])
        slopes.append(walk.slope)
    return RemedyForecasts(forecasts, slopes)


@cached
def applied_remedies(study: ScoredStudy) -> list[AppliedRemedy]:
    """Every remedy but the winner, for every pick that it applies to."""
    return [
        AppliedRemedy(study, pick, remedy)
        for pick in all_picks(study)
        for remedy in remedies_for(pick.model.record)
        if remedy is not WINNER
    ]
