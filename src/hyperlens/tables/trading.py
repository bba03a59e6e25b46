"""Value-weighted and net Sharpe ratios of every configuration, from its stored forecasts.

They take a pass over all forecasts, so their monthly figures are kept in `traded.parquet`.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.digests import digest
from hyperlens.evaluation.accuracy import sharpe_ratio
from hyperlens.portfolios.performance import after_costs
from hyperlens.spec.rules import Rule
from hyperlens.store.files import TRADED
from hyperlens.store.snapshot import Snapshot
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, finite
from hyperlens.tables.paths import ScoredPaths, config_paths
from hyperlens.tables.picks import all_picks
from hyperlens.tables.portfolios import portfolio_settings
from hyperlens.tables.rules import trade_paths

TRADING_METRICS = ("net_sharpe", "value_sharpe", "net_value_sharpe")
_SERIES = ("equal", "equal_turnover", "value", "value_turnover")
_VERSION = 1  # Raise it when these series change, so that kept ones are not reused.
_DECILES = 10


def _keys(study: StoredStudy, rows: IntArray) -> list[str | None]:
    """A fingerprint of each path's forecasts and of the test rows; None if some are missing."""
    columns = study.scores.frame["forecast_column"].gather(rows.ravel()).to_numpy()
    return [
        digest(_VERSION, study.manifest.test_rows, path) if all(path) else None
        for path in columns.reshape(rows.shape).tolist()
    ]


@cached
def traded(study: StoredStudy) -> pl.DataFrame:
    """The monthly long-short return and turnover of each distinct configuration and pick."""
    months = len(study.calendar.months)
    schema = {"key": pl.String} | dict.fromkeys(_SERIES, pl.Array(pl.Float64, months))
    if isinstance(study, Snapshot) or study.calendar.benchmark.firms.max() < _DECILES:
        return pl.DataFrame(schema=schema)
    grids = (paths for m in study.models.values() for paths in config_paths(study, m).values())
    rows = np.concatenate([p.rows for p in (*grids, *(pick.path for pick in all_picks(study)))])
    wanted = {key: path for key, path in zip(_keys(study, rows), rows, strict=True) if key}
    known = study.folder.traded
    if not known and (kept := study.folder.read_cache(TRADED)) is not None:
        known.update(
            zip(kept["key"], np.stack([kept[name].to_numpy() for name in _SERIES], 1), strict=True)
        )
    missing = [key for key in wanted if key not in known]
    rules = [Rule(_DECILES, "equal"), Rule(_DECILES, "value")][: 1 + ("size" in study.rows)]
    portfolios = trade_paths(study, np.array([wanted[key] for key in missing]), rules)
    for key, of_path in zip(missing, portfolios, strict=True):
        known[key] = np.vstack([*np.concatenate(of_path), *np.full((2, months), np.nan)][:4])
    series = np.reshape([known[key] for key in wanted], (len(wanted), len(_SERIES), months))
    return pl.DataFrame(
        {"key": list(wanted)} | dict(zip(_SERIES, series.swapaxes(0, 1), strict=True)), schema
    )


@dataclass(frozen=True)
class _Returns:
    """Monthly long-short returns by the name of their Sharpe ratio. The last row is all NaN."""

    place: dict[str | None, int]
    series: dict[str, FloatArray]


@cached
def _returns(study: StoredStudy) -> _Returns:
    table, cost_bps = traded(study), portfolio_settings(study).cost_bps
    unknown = np.full((1, len(study.calendar.months)), np.nan)
    equal, equal_turnover, value, value_turnover = (
        np.vstack([table[name].to_numpy().reshape(-1, unknown.size), unknown]) for name in _SERIES
    )
    net = after_costs(equal, equal_turnover, cost_bps), after_costs(value, value_turnover, cost_bps)
    series = dict(zip(TRADING_METRICS, (net[0], value, net[1]), strict=True))
    return _Returns({key: place for place, key in enumerate(table["key"])}, series)


def trading_returns(study: StoredStudy, rows: IntArray) -> dict[str, FloatArray]:
    """The returns behind each of `TRADING_METRICS`, shaped (paths, months). NaN where unknown."""
    known = _returns(study)
    places = [known.place.get(key, -1) for key in _keys(study, rows)]
    return {name: series[places] for name, series in known.series.items()}


def trading_columns(study: StoredStudy, paths: ScoredPaths) -> list[Row]:
    """Each path's `TRADING_METRICS`. Like its other metrics, they are empty if a month diverged."""
    whole = np.where(np.isfinite(paths.gain).all(axis=1), 1, np.nan)
    ratios = [whole * sharpe_ratio(r) for r in trading_returns(study, paths.rows).values()]
    return [
        dict(zip(TRADING_METRICS, map(finite, row), strict=True)) for row in np.transpose(ratios)
    ]


def unknown_metrics(study: StoredStudy) -> set[str]:
    """Those of `TRADING_METRICS` that no path has."""
    return {name for name, series in _returns(study).series.items() if np.isnan(series).all()}
