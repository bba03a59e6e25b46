"""What each remedy makes of a pick's grid: its forecasts, and their monthly scores.

The scores take a pass over the grid's forecasts, so they are kept in `remedies.parquet`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.monthly import is_sane, month_scores
from hyperlens.selection.choice import Evidence, Remedy, choose
from hyperlens.selection.remedies import REMEDIES, WINNER
from hyperlens.selection.shrinkage import Shrinkage
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.files import REMEDY_SCORES
from hyperlens.store.fits import MONTHLY
from hyperlens.store.manifest import REFERENCE_FAMILY, ModelRecord
from hyperlens.store.scores import DIVERGED, FAILED, OK, PENDING
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import ScoredPaths, grid_paths, paths_of
from hyperlens.tables.forecasts.picks import Pick, all_picks, flattened, sortable_forecasts
from hyperlens.tables.forecasts.rules import study_market
from hyperlens.tables.forecasts.traded import TRADED_SERIES, decile_rules, traded_series, with_costs

REMEDY_SERIES = (*MONTHLY, "sane", *TRADED_SERIES)
_CELLS_AT_ONCE = 50_000_000  # Of forecasts in a thread's memory.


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
        columns = self.study.scores.frame["forecast_column"]
        means = self.window_means.tolist() if self.remedy.shrinks else None
        parts = [columns.gather(rows).to_list() for rows in self.rows]
        return digest(self.study.manifest.test_rows, self.remedy.average, means, parts)


class RemedyForecasts(NamedTuple):
    """What a remedy gives over the test period."""

    forecasts: Float32Array  # For every test row. NaN once all that it takes have diverged.
    slopes: list[float]  # The shrinkage at each refit, and at one that would follow the last.


def walk_forward(study: StoredStudy, applied: AppliedRemedy) -> RemedyForecasts:
    """Choose at each refit, forecast its months, and learn from them for the next."""
    calendar, returns, shrinkage = study.calendar, study.column("return"), Shrinkage()
    forecasts, slopes = np.empty(len(returns), np.float32), [shrinkage.slope]
    for refit, (known, rows) in enumerate(zip(applied.evidence, applied.rows, strict=True)):
        choice = choose(replace(known, slope=slopes[-1]), applied.remedy)
        standing, months = np.ones(len(rows), bool), calendar.months_of(refit)
        for (month, _), of_members in zip(months, _by_month(study, rows, refit), strict=True):
            standing &= is_sane(of_members)
            combined, mean = choice.combine(of_members[standing]), applied.window_means[month]
            forecasts[calendar.month_rows[month]] = choice.shrink(combined, mean)
            if applied.remedy.shrinks:
                shrinkage.learn(combined, returns[calendar.month_rows[month]], mean)
        slopes.append(shrinkage.slope)
    return RemedyForecasts(forecasts, slopes)


def _by_month(study: StoredStudy, rows: IntArray, refit: int) -> Iterator[Float32Array]:
    """A refit's forecasts, a month at a time. A large grid's are read in several passes."""
    months = [span for _, span in study.calendar.months_of(refit)]
    passes = max(-(-len(rows) * months[-1].stop // _CELLS_AT_ONCE), 1)
    for places in np.array_split(np.arange(len(months)), min(passes, len(months))):
        first, stop = months[places[0]].start, months[places[-1]].stop
        block = np.empty((len(rows), stop - first), np.float32)
        for some in np.array_split(np.arange(len(rows)), passes):
            block[some] = study.refit_forecasts(rows[some], refit)[:, first:stop]
        yield from (block[:, months[at].start - first : months[at].stop - first] for at in places)


@cached
def _applied_remedies(study: ScoredStudy) -> list[AppliedRemedy]:
    """Every remedy but the winner, for every pick that it applies to."""
    return [
        AppliedRemedy(study, pick, remedy)
        for pick in all_picks(study)
        for remedy in remedies_for(pick.model.record)
        if remedy is not WINNER
    ]


def _series(study: StoredStudy, applied: AppliedRemedy) -> FloatArray:
    forecasts = walk_forward(study, applied).forecasts
    returns, calendar = study.column("return"), study.calendar
    scores = np.hstack(
        [
            (*month_scores(forecasts[None, rows], returns[rows]), is_sane(forecasts[None, rows]))
            for rows in calendar.month_rows
        ]
    )
    rules = decile_rules(study) if scores[-1].all() else []
    sortable = flattened(forecasts, scores[MONTHLY.index("constant")] == 1, calendar.starts)
    portfolios = study_market(study).trade(sortable, rules)
    return np.vstack([scores, traded_series(study, portfolios)])


@cached
def remedy_series(study: StoredStudy) -> dict[str, FloatArray]:
    """The `REMEDY_SERIES` of each distinct forecast that the remedies give, by its key."""

    def compute(missing: list[AppliedRemedy]) -> list[FloatArray]:
        if missing:
            study_market(study)  # Made once, before the threads ask for it.
        with query_threads() as pool:
            return list(pool.map(partial(_series, study), missing))

    wanted = {each.key: each for each in _applied_remedies(study) if each.status == OK}
    return study.folder.derived.series(REMEDY_SCORES, study.manifest.test_rows, wanted, compute)


@dataclass(frozen=True)
class ScoredRemedy:
    """A pick under a remedy, with its monthly scores, those of trading included."""

    pick: Pick
    remedy: Remedy
    path: ScoredPaths  # Its `rows` are the pick's, and not its own.


@cached
def scored_remedies(study: ScoredStudy) -> list[ScoredRemedy]:
    """Every pick under every remedy but the winner, whatever its status."""
    by_key = SeriesGroup("remedies", REMEDY_SERIES).all(study, remedy_series)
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

    return list(map(scored, _applied_remedies(study)))


def sortable_under(study: StoredStudy, pick: Pick, remedy: Remedy) -> Float32Array | None:
    """A pick's forecasts under a remedy that applies to it, fit for sorting; None if unusable."""
    if remedy is WINNER:
        return sortable_forecasts(study, pick) if pick.path.status[0] == OK else None
    (path,) = (s.path for s in scored_remedies(study) if (s.pick, s.remedy) == (pick, remedy))
    if path.status[0] != OK:
        return None
    forecasts = walk_forward(study, AppliedRemedy(study, pick, remedy)).forecasts
    return flattened(forecasts, path.constant[0], study.calendar.starts)
