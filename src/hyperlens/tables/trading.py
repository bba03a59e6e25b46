"""Value-weighted and net Sharpe ratios of every configuration, from its stored forecasts.

They take a pass over all forecasts, so their monthly figures are kept in `traded.parquet`.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.evaluation.metrics import TRADING_METRICS, measure
from hyperlens.portfolios.performance import after_costs
from hyperlens.portfolios.rules import LongShort
from hyperlens.spec.rules import Rule
from hyperlens.store.files import TRADED
from hyperlens.store.snapshot import Snapshot
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, finite
from hyperlens.tables.kept import kept_series
from hyperlens.tables.paths import ScoredPaths, config_paths
from hyperlens.tables.picks import all_picks
from hyperlens.tables.rules import portfolio_settings, trade_paths

TRADED_SERIES = ("equal", "equal_turnover", "value", "value_turnover")
_VERSION = 1  # Raise it when these series change, so that kept ones are not reused.
_DECILES = 10


def _keys(study: StoredStudy, rows: IntArray) -> list[str | None]:
    """A fingerprint of each path's forecasts and of the test rows; None if some are missing."""
    columns = study.scores.frame["forecast_column"].gather(rows.ravel()).to_numpy()
    return [
        digest(_VERSION, study.manifest.test_rows, path) if all(path) else None
        for path in columns.reshape(rows.shape).tolist()
    ]


def decile_rules(study: StoredStudy) -> list[Rule]:
    """The rules behind `TRADING_METRICS`: none with too few firms, and one without sizes."""
    if study.calendar.benchmark.firms.max() < _DECILES:
        return []
    return [Rule(_DECILES, "equal"), Rule(_DECILES, "value")][: 1 + ("size" in study.rows)]


def traded_series(portfolios: Iterable[LongShort], months: int) -> FloatArray:
    """`TRADED_SERIES` from the portfolios of `decile_rules`; NaN for a rule that is lacking."""
    unknown = np.full((len(TRADED_SERIES), months), np.nan)
    return np.vstack([*itertools.chain(*portfolios), *unknown][: len(unknown)])


def _all_paths(study: StoredStudy) -> list[ScoredPaths]:
    grids = (paths for m in study.models.values() for paths in config_paths(study, m).values())
    return [*grids, *(pick.path for pick in all_picks(study))]


@cached
def traded(study: StoredStudy) -> pl.DataFrame:
    """The monthly long-short return and turnover of each distinct configuration and pick."""
    wanted = {}
    if not isinstance(study, Snapshot) and decile_rules(study):
        rows = np.concatenate([paths.rows for paths in _all_paths(study)])
        wanted = {key: path for key, path in zip(_keys(study, rows), rows, strict=True) if key}

    def compute(paths: list[IntArray]) -> Iterator[FloatArray]:
        for portfolios in trade_paths(study, np.array(paths), decile_rules(study)) if paths else ():
            yield traded_series(portfolios, len(study.calendar.months))

    return kept_series(study, TRADED, TRADED_SERIES, wanted, compute)


def with_costs(study: StoredStudy, series: Sequence[FloatArray]) -> dict[str, FloatArray]:
    """The series of `MonthlyScores` that take trading, by name, from `TRADED_SERIES`."""
    equal, equal_turnover, value, value_turnover = series
    cost_bps = portfolio_settings(study).cost_bps
    return {
        "net_spread": after_costs(equal, equal_turnover, cost_bps),
        "value_spread": value,
        "net_value_spread": after_costs(value, value_turnover, cost_bps),
    }


@dataclass(frozen=True)
class _Returns:
    """Monthly long-short returns by the name of their series. The last row is all NaN."""

    place: dict[str | None, int]
    series: dict[str, FloatArray]


@cached
def _returns(study: StoredStudy) -> _Returns:
    table, unknown = traded(study), np.full((1, len(study.calendar.months)), np.nan)
    stacked = [
        np.vstack([table[name].to_numpy().reshape(-1, unknown.size), unknown])
        for name in TRADED_SERIES
    ]
    return _Returns(
        {key: place for place, key in enumerate(table["key"])}, with_costs(study, stacked)
    )


def with_trading(study: StoredStudy, paths: ScoredPaths) -> ScoredPaths:
    """The paths with the series that take trading. These are NaN where they are unknown."""
    known = _returns(study)
    places = [known.place.get(key, -1) for key in _keys(study, paths.rows)]
    traded_series: dict[str, Any] = {name: series[places] for name, series in known.series.items()}
    return replace(paths, **traded_series)


def trading_columns(traded_paths: ScoredPaths) -> list[Row]:
    """Each path's `TRADING_METRICS`. The paths must have their series."""
    metrics = measure(traded_paths, TRADING_METRICS)
    by_path = zip(*metrics.values(), strict=True)
    return [dict(zip(metrics, map(finite, row), strict=True)) for row in by_path]


@cached
def unknown_metrics(study: StoredStudy) -> set[str]:
    """The names of those `TRADING_METRICS` that no path has."""
    paths = [with_trading(study, some) for some in _all_paths(study)]
    return {m.name for m in TRADING_METRICS if all(np.isnan(m.series(p)).all() for p in paths)}
