"""Value-weighted and net Sharpe ratios of every configuration, from its stored forecasts."""

from dataclasses import replace

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.metrics import TRADING_METRICS, measure
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.derived import series_of
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.forecasts.forecast_pass import (
    TRADED_SERIES,
    all_paths,
    derived_series,
    flat_costs,
    path_keys,
    traded_series,
)
from hyperlens.tables.forecasts.paths import ScoredPaths
from hyperlens.tables.frames import Row, finite

TRADED_GROUP = SeriesGroup("traded", TRADED_SERIES)


@cached
def traded(study: ScoredStudy) -> dict[str, FloatArray]:
    """The `TRADED_SERIES` of each distinct configuration and pick, by its key."""
    if study.saved.traded is not None:
        return series_of(study.saved.traded)
    return TRADED_GROUP.all(study, lambda stored: derived_series(stored).traded)


def with_costs(study: ScoredStudy, paths: ScoredPaths, series: FloatArray) -> ScoredPaths:
    """The paths with their net and value-weighted returns, from each of `TRADED_SERIES`."""
    equal, equal_turnover, equal_others, value, value_turnover, value_others = series
    return replace(
        paths,
        net_spread=equal - flat_costs(study, equal_turnover) - equal_others,
        value_spread=value,
        net_value_spread=value - flat_costs(study, value_turnover) - value_others,
    )


def with_trading(study: ScoredStudy, paths: ScoredPaths) -> ScoredPaths:
    """The paths with the series that take trading. These are NaN where they are unknown."""
    unknown = traded_series(study, [])
    by_path = [traded(study).get(key or "", unknown) for key in path_keys(study, paths.rows)]
    return with_costs(study, paths, np.stack(by_path, axis=1))


def trading_columns(traded_paths: ScoredPaths) -> list[Row]:
    """Each path's `TRADING_METRICS`. The paths must have their series."""
    metrics = measure(traded_paths, TRADING_METRICS)
    by_path = zip(*metrics.values(), strict=True)
    return [dict(zip(metrics, map(finite, row), strict=True)) for row in by_path]


@cached
def unknown_metrics(study: ScoredStudy) -> set[str]:
    """The names of those `TRADING_METRICS` that no path has."""
    paths = [with_trading(study, some) for some in all_paths(study)]
    return {m.name for m in TRADING_METRICS if all(np.isnan(m.series(p)).all() for p in paths)}
