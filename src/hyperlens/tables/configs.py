"""Each configuration's metrics, and their spread across each model's grid."""

import numpy as np
import polars as pl

from hyperlens.evaluation.metrics import TRADING_METRICS
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK, STATUSES
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, design_columns, float_columns, make_table
from hyperlens.tables.metrics import (
    MODEL_COLUMNS,
    SCORE_COLUMNS,
    VOLATILITY_COLUMNS,
    cap_name,
    capped_refits,
    metric_columns,
    model_labels,
    nonzero_counts,
    note_columns,
)
from hyperlens.tables.paths import ScoredPaths, config_paths
from hyperlens.tables.trading import trading_columns, with_trading


@cached
def configs(study: StoredStudy) -> pl.DataFrame:
    """Each configuration's hyperparameters and metrics."""
    rows = (
        model_labels(model)
        | {"config": config.id}
        | setting.labels
        | config.values
        | metric_columns(paths, index)
        | trading
        | note_columns(model, paths, index)
        | {
            "r2_seed_sd": seed_spread(model, paths, index),
            "nonzero_count": nonzero_counts(model, paths.rows[index]).mean(),
            "capped_share": _capped_share(model, paths, index),
        }
        for model in study.models.values()
        for setting, paths in config_paths(study, model).items()
        for index, (config, trading) in enumerate(
            zip(model.record.configs, trading_columns(with_trading(study, paths)), strict=True)
        )
    )
    before = MODEL_COLUMNS | {"config": pl.String, "validation_months": pl.Int64}
    before |= design_columns(study.designs[0])
    notes = float_columns("r2_seed_sd nonzero_share best_step") | {"message": pl.String}
    return make_table(
        rows,
        before,
        SCORE_COLUMNS
        | notes
        | VOLATILITY_COLUMNS
        | float_columns("capped_share")
        | {metric.name: pl.Float64 for metric in TRADING_METRICS}
        | float_columns("nonzero_count"),
    )


def _capped_share(model: StoredModel, paths: ScoredPaths, index: int) -> float:
    """The share of refits in which the fit was still improving at its cap of epochs or rounds."""
    if cap_name(model.record) is None or paths.status[index] != OK:
        return np.nan
    rows = paths.rows[index]
    return float(
        capped_refits(model, rows, [model.record.configs[index].values] * len(rows)).mean()
    )


def seed_spread(model: StoredModel, paths: ScoredPaths, index: int) -> float:
    """The standard deviation of R² across the single nets of an ensemble."""
    gains = [model.scores.details(row).get("seed_gains", ()) for row in paths.rows[index]]
    if paths.status[index] != OK or min(map(len, gains)) < 2:
        return np.nan
    return float(np.sum(gains, axis=0).std(ddof=1) / model.calendar.benchmark.mse.sum())


@cached
def summary(study: StoredStudy) -> pl.DataFrame:
    """The spread of R² across each model's grid, and counts by status."""

    def row(model: StoredModel) -> Row:
        rows_of_model = configs(study).filter(model=model.record.name)
        ok = rows_of_model.filter(status="ok")
        return (
            model_labels(model)
            | {
                "configs": len(rows_of_model),
                "share_positive": len(ok.filter(pl.col("r2_oos") > 0)) / len(rows_of_model),
            }
            | {"r2_worst": ok["r2_oos"].min(), "r2_median": ok["r2_oos"].median()}
            | {"r2_best": ok["r2_oos"].max(), "r2_sd": ok["r2_oos"].std()}
            | {
                "r2_se": ok.top_k(1, by="r2_oos")["r2_se"].max(),
                "r2_seed_sd": ok["r2_seed_sd"].median(),
            }
            | {status: len(rows_of_model.filter(status=status)) for status in STATUSES[1:]}
            | {"constant": rows_of_model["constant"].sum()}
        )

    spread = float_columns("r2_worst r2_median r2_best share_positive r2_sd r2_se r2_seed_sd")
    counts = dict.fromkeys((*STATUSES[1:], "constant"), pl.Int64)
    rows = (row(model) for model in study.models.values() if config_paths(study, model))
    return make_table(rows, MODEL_COLUMNS | {"configs": pl.Int64}, spread | counts)
