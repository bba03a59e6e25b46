"""The one pass over a study's stored forecasts. It trades each, and scores each remedy.

Its monthly series are kept in `traded.parquet` and `remedies.parquet`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.monthly import is_sane, month_scores
from hyperlens.portfolios.deciles import DECILES, DecileTrader
from hyperlens.portfolios.portfolio import BASIS_POINT, Portfolio
from hyperlens.spec.rules import Weighting
from hyperlens.store.files import REMEDY_SCORES, TRADED
from hyperlens.store.fits import MONTHLY
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.applied_remedies import AppliedRemedy, RemedyWalk, applied_remedies
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths, grid_setting
from hyperlens.tables.forecasts.picks import Pick, all_picks
from hyperlens.tables.forecasts.rules import portfolio_settings, study_market

# A flat cost is kept apart from the others, so that changing it takes no pass over the forecasts.
TRADED_SERIES = (
    *("equal", "equal_turnover", "equal_other_costs"),
    *("value", "value_turnover", "value_other_costs"),
)
REMEDY_SERIES = (*MONTHLY, "sane", *TRADED_SERIES)
_KEY_FORMAT = 1  # Snapshots hold series under these keys, so their recipe must not change.


class DerivedSeries(NamedTuple):
    """Monthly series, each under a fingerprint of the forecasts that it is of."""

    traded: dict[str, FloatArray]  # The `TRADED_SERIES` of configurations and picks.
    remedies: dict[str, FloatArray]  # The `REMEDY_SERIES` of remedies.


@dataclass
class _GridWork:
    """What is still to be made of one grid's forecasts, by key."""

    paths: dict[str, IntArray] = field(default_factory=dict)  # Rows of the scores, by refit.
    remedies: dict[str, AppliedRemedy] = field(default_factory=dict)


def path_keys(study: ScoredStudy, rows: IntArray) -> list[str | None]:
    """A fingerprint of each path's forecasts and of the test rows; None if some are missing."""
    return [
        digest(_KEY_FORMAT, study.manifest.test_rows, path) if all(path) else None
        for path in study.scores.forecast_columns[rows].tolist()
    ]


def flat_costs(study: ScoredStudy, turnover: FloatArray) -> FloatArray:
    """The study's flat cost of this turnover."""
    return BASIS_POINT * portfolio_settings(study).flat_bps * np.nan_to_num(turnover)


def traded_series(study: ScoredStudy, portfolios: Iterable[Portfolio]) -> FloatArray:
    """`TRADED_SERIES` from the equal- and the value-weighted portfolio; NaN for one that lacks."""
    unknown = np.full((len(TRADED_SERIES), len(study.calendar.months)), np.nan)
    known = []
    for each in portfolios:
        known += [each.returns, each.turnover, each.costs - flat_costs(study, each.turnover)]
    return np.vstack([*known, *unknown][: len(unknown)])


def all_paths(study: ScoredStudy) -> list[ScoredPaths]:
    """The paths of every configuration and of every pick."""
    grids = (paths for m in study.models.values() for paths in config_paths(study, m).values())
    return [*grids, *(pick.path for pick in all_picks(study))]


@cached
def derived_series(study: StoredStudy) -> DerivedSeries:
    """The series of each distinct forecast. Only those that the folder lacks are computed."""
    cache, inputs = study.folder.derived, study.manifest.test_rows
    with cache.lock:
        known = DerivedSeries(cache.series(TRADED, inputs), cache.series(REMEDY_SCORES, inputs))
        paths, remedies = _wanted_paths(study), _wanted_remedies(study)
        work: dict[object, _GridWork] = defaultdict(_GridWork)
        for key, (grid, rows) in paths.items():
            if key not in known.traded:
                work[grid].paths[key] = rows
        for key, applied in remedies.items():
            if key not in known.remedies:
                work[_grid_of(applied.pick)].remedies[key] = applied
        passes = [_GridPass(study, some) for some in work.values()]
        with query_threads() as pool:
            # Grids that were fitted together share a file for each refit, which is opened once.
            for refit in range(len(study.calendar.refits)):
                list(pool.map(_GridPass.read, passes, itertools.repeat(refit)))
        for each in passes:
            known.traded.update(each.traded())
            known.remedies.update(each.remedies())
        return DerivedSeries(
            {key: known.traded[key] for key in paths},
            {key: known.remedies[key] for key in remedies},
        )


def _weightings(study: StoredStudy) -> list[Weighting]:
    """Those of `TRADED_SERIES`: none with too few firms, and only one without sizes."""
    if study.calendar.benchmark.firms.max() < DECILES:
        return []
    return ["equal", "value"] if "size" in study.rows else ["equal"]


def _grid_of(pick: Pick) -> object:
    return pick.name, grid_setting(pick.model, pick.design, pick.validation_months)


def _wanted_paths(study: StoredStudy) -> dict[str, tuple[object, IntArray]]:
    """Each distinct path that is complete, with the grid that it is of and its rows."""
    grids: list[tuple[object, IntArray]] = [
        ((name, setting), paths.rows)
        for name, model in study.models.items()
        for setting, paths in config_paths(study, model).items()
    ]
    grids += [(_grid_of(pick), pick.path.rows) for pick in all_picks(study)]
    wanted: dict[str, tuple[object, IntArray]] = {}
    for grid, rows in grids if _weightings(study) else ():
        for key, path in zip(path_keys(study, rows), rows, strict=True):
            if key:
                wanted.setdefault(key, (grid, path))
    return wanted


def _wanted_remedies(study: StoredStudy) -> dict[str, AppliedRemedy]:
    return {applied.key: applied for applied in applied_remedies(study) if applied.status == OK}


class _GridPass:
    """Takes one grid's forecasts through the refits, which it must be given in order."""

    def __init__(self, study: StoredStudy, work: _GridWork) -> None:
        self._study, self._work, calendar = study, work, study.calendar
        self._paths = np.array([*work.paths.values()], np.int64).reshape(-1, len(calendar.refits))
        self._constant = study.scores.monthly("constant", self._paths, calendar) == 1
        self._walks = {applied: RemedyWalk(applied) for applied in work.remedies.values()}
        self._scores = np.empty((len(MONTHLY) + 1, len(self._walks), len(calendar.months)))
        market, weightings = study_market(study), _weightings(study)
        self._path_trader = DecileTrader(market, weightings, len(self._paths))
        self._remedy_trader = DecileTrader(market, weightings, len(self._walks))

    def read(self, refit: int) -> None:
        """Read a refit's forecasts, and trade and score its months."""
        of_paths = self._paths[:, refit]
        rows = np.unique(np.hstack([of_paths, *(applied.rows[refit] for applied in self._walks)]))
        places = np.searchsorted(rows, of_paths)
        for applied, walk in self._walks.items():
            walk.refit(refit, np.searchsorted(rows, applied.rows[refit]))
        for month, forecasts in self._study.monthly_forecasts(rows, refit):
            self._path_trader.trade(forecasts, places, self._constant[:, month])
            if self._walks:
                self._score_remedies(month, forecasts)

    def _score_remedies(self, month: int, forecasts: Float32Array) -> None:
        returns = study_market(self._study).returns[self._study.calendar.month_rows[month]]
        sane, walks = is_sane(forecasts), self._walks.values()
        combined = np.stack([walk.forecast(month, forecasts, sane, returns) for walk in walks])
        self._scores[..., month] = *month_scores(combined, returns), is_sane(combined)
        constant = self._scores[MONTHLY.index("constant"), :, month] == 1
        self._remedy_trader.trade(combined, np.arange(len(combined)), constant)

    def traded(self) -> Iterator[tuple[str, FloatArray]]:
        """Each path's key and `TRADED_SERIES`."""
        for index, key in enumerate(self._work.paths):
            yield key, traded_series(self._study, self._path_trader.portfolios(index))

    def remedies(self) -> Iterator[tuple[str, FloatArray]]:
        """Each remedy's key and `REMEDY_SERIES`. One that has diverged is not traded."""
        for index, key in enumerate(self._work.remedies):
            scores = self._scores[:, index]
            portfolios = self._remedy_trader.portfolios(index) if scores[-1].all() else []
            yield key, np.vstack([scores, traded_series(self._study, portfolios)])
