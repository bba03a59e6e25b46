"""What each remedy makes of a pick's grid: its forecasts, and their monthly scores.

The scores take a pass over the grid's forecasts, so they are kept in `remedies.parquet`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.monthly import is_sane, month_scores
from hyperlens.search.remedies import (
    REMEDIES,
    SHRUNK,
    WINNER,
    Shrinkage,
    combine,
    members_of,
    shrink,
)
from hyperlens.store.files import BLENDED
from hyperlens.store.fits import MONTHLY
from hyperlens.store.manifest import REFERENCE_FAMILY, ModelRecord
from hyperlens.store.scores import DIVERGED, FAILED, OK, PENDING
from hyperlens.store.snapshot import Snapshot
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.kept import kept_series
from hyperlens.tables.paths import ScoredPaths, grid_paths, paths_of
from hyperlens.tables.picks import Pick, all_picks, flattened, sortable_forecasts
from hyperlens.tables.rules import study_market
from hyperlens.tables.trading import TRADED_SERIES, decile_rules, traded_series, with_costs

_SERIES = (*MONTHLY, "sane", *TRADED_SERIES)
_VERSION = 1  # Raise it when these series change, so that kept ones are not reused.
_CELLS_AT_ONCE = 50_000_000  # Of forecasts in a thread's memory.


def remedies_for(record: ModelRecord) -> list[str]:
    """The remedies that can differ for this model. A search or one configuration has no grid."""
    if record.family == REFERENCE_FAMILY:
        return [WINNER]
    return list(REMEDIES) if len(record.configs) > 1 else [WINNER, SHRUNK]


def applicable(record: ModelRecord, remedy: str) -> str:
    """The remedy, or with a notice the winner if it cannot differ from that for this model."""
    if remedy in remedies_for(record):
        return remedy
    log.warning("Model %r has no grid, so %s is the same as its winner.", record.name, remedy)
    return WINNER


def losses_so_far(study: StoredStudy, pick: Pick, refits: int) -> FloatArray:
    """Each configuration's loss over so many first refits, by the design's criterion.

    NaN where there are none, or where it diverged or failed in them.
    """
    grid = grid_paths(study, pick.model, pick.design, pick.validation_months)
    if grid is None or not refits:
        return np.full(len(pick.losses), np.nan)
    series = {"selection": grid.selection, "rank_ic": grid.rank_ic}.get(
        str(pick.design.select_by), grid.gain
    )
    earlier = series[:, study.calendar.refit_of_month < refits]
    sound = (study.scores.status[grid.rows[:, :refits]] == OK).all(axis=1)
    return np.where(sound, -np.nan_to_num(earlier).mean(axis=1), np.nan)


@dataclass(frozen=True, eq=False)
class Blend:
    """A remedy other than the winner, applied to the grid of a pick."""

    study: StoredStudy
    pick: Pick
    remedy: str

    @cached_property
    def rows(self) -> list[IntArray]:
        """For each refit, the rows of the scores whose forecasts it takes."""
        pick, rows = self.pick, []
        forecasting = pick.model.forecasting_rows(pick.design, pick.validation_months)
        for refit, (losses, eligible) in enumerate(
            zip(pick.losses.T, pick.eligible.T, strict=True)
        ):
            so_far = losses_so_far(self.study, pick, refit * (self.remedy == "best_so_far"))
            rows.append(forecasting[members_of(self.remedy, losses, eligible, so_far), refit])
        return rows

    @property
    def window_means(self) -> FloatArray:
        """By test month, the mean return that was known at its refit."""
        return self.pick.path.calendar.window_mean

    @cached_property
    def status(self) -> int:
        """OK if its forecasts can be made. They may yet turn out to have diverged."""
        lacks_means = self.remedy == SHRUNK and np.isnan(self.window_means).any()
        if self.pick.path.status[0] == PENDING or lacks_means or isinstance(self.study, Snapshot):
            return PENDING
        return OK if all(map(len, self.rows)) else FAILED

    @cached_property
    def key(self) -> str:
        """A fingerprint of its forecasts and of the test rows."""
        columns = self.study.scores.frame["forecast_column"]
        how = self.window_means.tolist() if self.remedy == SHRUNK else self.remedy == "median"
        parts = [columns.gather(rows).to_list() for rows in self.rows]
        return digest(_VERSION, self.study.manifest.test_rows, how, parts)

    def forecasts(self) -> Float32Array:
        """Its forecast for every test row; NaN once all that it takes have diverged."""
        forecasts = self._unshrunk()
        if self.remedy == SHRUNK:
            calendar, slopes = self.study.calendar, self._slopes(forecasts)
            for month, rows in enumerate(calendar.month_rows):
                slope = slopes[calendar.refit_of_month[month]]
                forecasts[rows] = shrink(forecasts[rows], self.window_means[month], slope)
        return forecasts

    def slope_after(self, refits: int) -> float:
        """The shrinkage that the test months of so many first refits lead to."""
        return self._slopes(self._unshrunk())[refits]

    def _unshrunk(self) -> Float32Array:
        refits = range(len(self.rows))
        return np.concatenate([month for refit in refits for month in self._combined(refit)])

    def _slopes(self, forecasts: Float32Array) -> list[float]:
        """The shrinkage of these forecasts at each refit, and at one that would follow the last."""
        calendar, returns, shrinkage = self.study.calendar, self.study.column("return"), Shrinkage()
        slopes = [shrinkage.slope]
        for month, rows in enumerate(calendar.month_rows):
            shrinkage.learn(forecasts[rows], returns[rows], self.window_means[month])
            slopes.append(shrinkage.slope)
        return [slopes[month] for month in (0, *(calendar.last_months + 1))]

    def _combined(self, refit: int) -> Iterator[Float32Array]:
        standing = np.ones(len(self.rows[refit]), bool)
        for forecasts in _by_month(self.study, self.rows[refit], refit):
            standing &= is_sane(forecasts)
            yield combine(forecasts[standing], median=self.remedy == "median")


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
def all_blends(study: StoredStudy) -> list[Blend]:
    """Every remedy but the winner, for every pick that it applies to."""
    return [
        Blend(study, pick, remedy)
        for pick in all_picks(study)
        for remedy in remedies_for(pick.model.record)[1:]
    ]


def _series(blend: Blend) -> FloatArray:
    study, forecasts = blend.study, blend.forecasts()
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
    return np.vstack([scores, traded_series(portfolios, len(calendar.months))])


@cached
def blended(study: StoredStudy) -> pl.DataFrame:
    """The monthly scores, long-short returns and turnover of each distinct blend."""

    def compute(blends: list[Blend]) -> list[FloatArray]:
        if blends:
            study_market(study)  # Made once, before the threads ask for it.
        with query_threads() as pool:
            return list(pool.map(_series, blends))

    wanted = {blend.key: blend for blend in all_blends(study) if blend.status == OK}
    return kept_series(study, BLENDED, _SERIES, wanted, compute)


@dataclass(frozen=True)
class ScoredBlend:
    """A blend with its monthly scores, those of trading included."""

    blend: Blend
    path: ScoredPaths  # Its `rows` are the pick's, and not its own.


@cached
def scored_blends(study: StoredStudy) -> list[ScoredBlend]:
    """Every blend with its scores, whatever its status."""
    table, unknown = blended(study), np.full((len(_SERIES), len(study.calendar.months)), np.nan)
    by_key = {key: np.array(series) for key, *series in table.iter_rows()}

    def scored(blend: Blend) -> ScoredBlend:
        series = by_key[blend.key] if blend.status == OK else unknown
        monthly, sane, traded = np.split(series[:, None], [len(MONTHLY), len(MONTHLY) + 1])
        status = np.array([blend.status or (OK if sane.all() else DIVERGED)])
        path = paths_of(blend.pick.path.rows, status, list(monthly), blend.pick.path.calendar)
        traded_series: dict[str, Any] = with_costs(study, list(traded))
        return ScoredBlend(blend, replace(path, **traded_series))

    return list(map(scored, all_blends(study)))


def sortable_under(study: StoredStudy, pick: Pick, remedy: str) -> Float32Array | None:
    """A pick's forecasts under a remedy that applies to it, fit for sorting; None if unusable."""
    if remedy == WINNER:
        return sortable_forecasts(study, pick) if pick.path.status[0] == OK else None
    (scored,) = (
        s for s in scored_blends(study) if (s.blend.pick, s.blend.remedy) == (pick, remedy)
    )
    if scored.path.status[0] != OK:
        return None
    return flattened(scored.blend.forecasts(), scored.path.constant[0], study.calendar.starts)
