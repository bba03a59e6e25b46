"""Value-weighted and net Sharpe ratios of every configuration, from its stored forecasts.

They take a pass over all forecasts, so their monthly figures are kept in `traded.parquet`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.evaluation.metrics import TRADING_METRICS, measure
from hyperlens.portfolios.portfolio import BASIS_POINT, Portfolio
from hyperlens.spec.rules import Rule
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.derived import series_of
from hyperlens.store.files import TRADED
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths
from hyperlens.tables.forecasts.picks import all_picks
from hyperlens.tables.forecasts.rules import portfolio_settings, trade_paths
from hyperlens.tables.frames import Row, finite

# A flat cost is kept apart from the others, so that changing it takes no pass over the forecasts.
TRADED_SERIES = (
    *("equal", "equal_turnover", "equal_other_costs"),
    *("value", "value_turnover", "value_other_costs"),
)
TRADED_GROUP = SeriesGroup("traded", TRADED_SERIES)
_KEY_FORMAT = 1  # Snapshots hold series under these keys, so their recipe must not change.
_DECILES = 10


def _keys(study: ScoredStudy, rows: IntArray) -> list[str | None]:
    """A fingerprint of each path's forecasts and of the test rows; None if some are missing."""
    columns = study.scores.frame["forecast_column"].gather(rows.ravel()).to_numpy()
    return [
        digest(_KEY_FORMAT, study.manifest.test_rows, path) if all(path) else None
        for path in columns.reshape(rows.shape).tolist()
    ]


def decile_rules(study: StoredStudy) -> list[Rule]:
    """The rules behind `TRADING_METRICS`: none with too few firms, and one without sizes."""
    if study.calendar.benchmark.firms.max() < _DECILES:
        return []
    return [Rule(_DECILES, "equal"), Rule(_DECILES, "value")][: 1 + ("size" in study.rows)]


def _flat_costs(study: ScoredStudy, turnover: FloatArray) -> FloatArray:
    return BASIS_POINT * portfolio_settings(study).flat_bps * np.nan_to_num(turnover)


def traded_series(study: ScoredStudy, portfolios: Iterable[Portfolio]) -> FloatArray:
    """`TRADED_SERIES` from the portfolios of `decile_rules`; NaN for a rule that is lacking."""
    unknown = np.full((len(TRADED_SERIES), len(study.calendar.months)), np.nan)
    known = []
    for each in portfolios:
        known += [each.returns, each.turnover, each.costs - _flat_costs(study, each.turnover)]
    return np.vstack([*known, *unknown][: len(unknown)])


def _all_paths(study: ScoredStudy) -> list[ScoredPaths]:
    grids = (paths for m in study.models.values() for paths in config_paths(study, m).values())
    return [*grids, *(pick.path for pick in all_picks(study))]


@cached
def traded(study: ScoredStudy) -> dict[str, FloatArray]:
    """The `TRADED_SERIES` of each distinct configuration and pick, by its key."""
    if study.saved.traded is not None:
        return series_of(study.saved.traded)
    return TRADED_GROUP.all(study, _trade)


def _trade(study: StoredStudy) -> dict[str, FloatArray]:
    if not (rules := decile_rules(study)):
        return {}
    rows = np.concatenate([paths.rows for paths in _all_paths(study)])
    wanted = {key: path for key, path in zip(_keys(study, rows), rows, strict=True) if key}

    def compute(paths: list[IntArray]) -> Iterator[FloatArray]:
        for portfolios in trade_paths(study, np.array(paths), rules):
            yield traded_series(study, portfolios)

    return study.folder.derived.series(TRADED, study.manifest.test_rows, wanted, compute)


def with_costs(study: ScoredStudy, paths: ScoredPaths, series: FloatArray) -> ScoredPaths:
    """The paths with their net and value-weighted returns, from each of `TRADED_SERIES`."""
    equal, equal_turnover, equal_others, value, value_turnover, value_others = series
    return replace(
        paths,
        net_spread=equal - _flat_costs(study, equal_turnover) - equal_others,
        value_spread=value,
        net_value_spread=value - _flat_costs(study, value_turnover) - value_others,
    )


def with_trading(study: ScoredStudy, paths: ScoredPaths) -> ScoredPaths:
    """The paths with the series that take trading. These are NaN where they are unknown."""
    unknown = traded_series(study, [])
    by_path = [traded(study).get(key or "", unknown) for key in _keys(study, paths.rows)]
    return with_costs(study, paths, np.stack(by_path, axis=1))


def trading_columns(traded_paths: ScoredPaths) -> list[Row]:
    """Each path's `TRADING_METRICS`. The paths must have their series."""
    metrics = measure(traded_paths, TRADING_METRICS)
    by_path = zip(*metrics.values(), strict=True)
    return [dict(zip(metrics, map(finite, row), strict=True)) for row in by_path]


@cached
def unknown_metrics(study: ScoredStudy) -> set[str]:
    """The names of those `TRADING_METRICS` that no path has."""
    paths = [with_trading(study, some) for some in _all_paths(study)]
    return {m.name for m in TRADING_METRICS if all(np.isnan(m.series(p)).all() for p in paths)}
