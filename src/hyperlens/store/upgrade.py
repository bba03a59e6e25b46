"""What hyperlens 0.2 did not store, made up from what it did. Nothing is refitted."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.monthly import selection_gain
from hyperlens.store.calendar import Calendar
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest

RESCORED = "rescored.parquet"
_KEYS = ["config_key", "split_key", "forecast_column"]

_PARTS = "r2_from_mean r2_from_timing r2_from_selection"
_SHARPE_ERRORS = "sharpe_se net_sharpe_se"
_NET_ALPHA = "net_alpha net_alpha_t factor_model"
_TRADING = "net_sharpe value_sharpe net_value_sharpe"
# Of the finished tables in an older snapshot, which has no forecasts to make them up from.
_ADDED_COLUMNS = {
    "configs": f"{_PARTS} dm_timing dm_selection capped_share {_TRADING} nonzero_count",
    "validated": f"{_PARTS} dm_timing dm_selection r2_vs_mean dm_vs_mean {_TRADING} r2_demeaned",
    "selected": "nonzero_count",
    "deciles": f"{_PARTS} dm_timing dm_selection r2_pooled log_likelihood",
    "periods": _PARTS,
    "portfolios": f"{_SHARPE_ERRORS} r2_factors sharpe_gap sharpe_gap_se sharpe_gap_p {_NET_ALPHA}",
    "double_sorts": f"{_SHARPE_ERRORS} alpha alpha_t information_ratio r2_factors {_NET_ALPHA}",
    "allocations": f"{_SHARPE_ERRORS} r2_factors {_NET_ALPHA}",
    "alphas": _NET_ALPHA,
    "risk_return": "slope_t",
    "track_record": "kept_returns family model_change",
}
_NOT_FLOATS = {"kept_returns": pl.Int64} | dict.fromkeys(
    ("factor_model", "family", "model_change"), pl.String
)


def rescore(
    folder: StudyFolder, manifest: Manifest, calendar: Calendar, returns: FloatArray
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The folder's scores, each with its selection gain and today's `constant`.

    What had to be computed from the forecasts comes second, together with what was computed
    before: saved as `RESCORED`, it spares the next reader the work. None if there was nothing.
    """
    scores, saved = folder.scores(), folder.read_table(RESCORED)
    if saved is not None:
        scores = scores.update(saved, on=_KEYS)
    refit_of = {s.key: calendar.refits.index(s.refit) for m in manifest.models for s in m.splits}
    lacking = scores.filter(
        pl.col("selection").is_null(),
        pl.col("forecast_column").is_not_null(),
        pl.col("split_key").is_in(list(refit_of)),
    )
    if lacking.is_empty():
        return scores, None
    computed = pl.concat(
        _score_again(folder, file, results, calendar, refit_of[split], returns)
        for (file, split), results in lacking.group_by("file", "split_key", maintain_order=True)
    )
    return scores.update(computed, on=_KEYS), pl.concat(
        t for t in (saved, computed) if t is not None
    )


def _score_again(
    folder: StudyFolder,
    file: str,
    results: pl.DataFrame,
    calendar: Calendar,
    refit: int,
    returns: FloatArray,
) -> pl.DataFrame:
    by_column = folder.forecasts(file, results["forecast_column"].unique().to_list())
    forecasts = np.array([by_column[column] for column in results["forecast_column"]])
    months = (
        selection_gain(
            np.ascontiguousarray(forecasts[:, rows]), returns[calendar.month_rows[month]]
        )
        for month, rows in calendar.months_of(refit)
    )
    selection, constant = (pl.Series(np.column_stack(s)) for s in zip(*months, strict=True))
    return results.select(
        *_KEYS, selection=selection.arr.to_list(), constant=constant.arr.to_list()
    )


def with_added_columns(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """A snapshot's table, with the columns that came after it was written left empty."""
    missing = [column for column in _ADDED_COLUMNS.get(name, "").split() if column not in table]
    return table.with_columns(
        pl.lit(None, _NOT_FLOATS.get(c, pl.Float64)).alias(c) for c in missing
    )
