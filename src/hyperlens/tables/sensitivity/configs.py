"""Each configuration's metrics, and their spread across each model's grid."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.metrics import SCORE_METRICS, TRADING_METRICS
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import OK, STATUSES
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import (
    DESIGN,
    FAMILY,
    HYPERPARAMETERS,
    MODEL,
    STATUS,
    VALIDATION_MONTHS,
)
from hyperlens.tables.forecasts.path_columns import (
    NONZERO_COUNT,
    VOLATILITY_COLUMNS,
    cap_name,
    capped_refits,
    metric_columns,
    model_labels,
    nonzero_counts,
    note_columns,
)
from hyperlens.tables.forecasts.paths import ScoredPaths, config_paths
from hyperlens.tables.forecasts.traded import trading_columns, with_trading
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import table


@table(
    "configs",
    row_per="configuration, and validation length if its family stops early",
    columns=(
        MODEL,
        FAMILY,
        Column(
            "config",
            Unit.TEXT,
            "The configuration's id. It depends only on the family and the values.",
        ),
        VALIDATION_MONTHS,
        *DESIGN,
        HYPERPARAMETERS,
        STATUS,
        *SCORE_METRICS,
        Column(
            "r2_seed_sd",
            Unit.R2,
            "The standard deviation of R² across the single nets of an ensemble.",
        ),
        Column(
            "nonzero_share",
            Unit.SHARE,
            "The share of a linear model's coefficients that are not zero.",
        ),
        Column(
            "best_step",
            Unit.STATISTIC,
            "The round or epoch at which validation was best, as a mean over refits.",
        ),
        Column("message", Unit.TEXT, "The error of its first fit that failed."),
        *VOLATILITY_COLUMNS,
        Column(
            "capped_share",
            Unit.SHARE,
            "The share of refits in which it was still improving at its cap of rounds or epochs.",
        ),
        *TRADING_METRICS,
        NONZERO_COUNT,
    ),
)
def configs(study: ScoredStudy) -> Iterable[Row]:
    """Each configuration's hyperparameters and metrics."""
    return (
        model_labels(model)
        | {"config": config.id}
        | setting.labels
        | config.values
        | metric_columns(paths, index)
        | trading
        | note_columns(model, paths, index)
        | {
            "r2_seed_sd": seed_spread(model, paths, index),
            "nonzero_count": nonzero_counts(model, setting.design, paths.rows[index]).mean(),
            "capped_share": _capped_share(model, paths, index),
        }
        for model in study.models.values()
        for setting, paths in config_paths(study, model).items()
        for index, (config, trading) in enumerate(
            zip(model.record.configs, trading_columns(with_trading(study, paths)), strict=True)
        )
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


@table(
    "summary",
    row_per="model that has a grid",
    columns=(
        MODEL,
        FAMILY,
        Column(
            "configs",
            Unit.COUNT,
            "How many configurations it has, counting each design and any early stop apart.",
        ),
        Column(
            "r2_worst",
            Unit.R2,
            "The lowest R² across the grid, of those that did not diverge or fail.",
        ),
        Column("r2_median", Unit.R2, "The median R² across the grid."),
        Column("r2_best", Unit.R2, "The highest R² across the grid."),
        Column(
            "share_positive",
            Unit.SHARE,
            "The share of all its configurations with an R² above zero.",
        ),
        Column("r2_sd", Unit.R2, "The standard deviation of R² across the grid."),
        Column("r2_se", Unit.R2, "The standard error of the highest R²."),
        Column("r2_seed_sd", Unit.R2, "The median of `r2_seed_sd` across the grid."),
        Column("diverged", Unit.COUNT, "How many diverged."),
        Column("failed", Unit.COUNT, "How many failed."),
        Column("pending", Unit.COUNT, "How many are not finished."),
        Column("constant", Unit.COUNT, "How many give all firms the same forecast."),
    ),
    logged=True,
)
def summary(study: ScoredStudy) -> Iterable[Row]:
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

    return [row(model) for model in study.models.values() if config_paths(study, model)]
