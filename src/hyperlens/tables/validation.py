"""What validation and searches chose, and how those choices did."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.parts import t_beyond_rounding
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, finite, float_columns, make_table
from hyperlens.tables.metrics import (
    MODEL_COLUMNS,
    SCORE_COLUMNS,
    VOLATILITY_COLUMNS,
    metric_columns,
    model_labels,
    volatility_metrics,
)
from hyperlens.tables.paths import config_paths
from hyperlens.tables.picks import Pick, all_picks

_REFIT = {"model": pl.String, "validation_months": pl.Int64, "refit": pl.String}


def _other_benchmarks(study: StoredStudy, gain: FloatArray) -> Row:
    zero, of_mean, of_firm = (
        study.calendar.benchmark.mse,
        study.calendar.mean_gain,
        _prevailing_gain(study),
    )
    with np.errstate(all="ignore"):
        return {
            "r2_monthly_mean": np.mean(gain / zero),
            "r2_prevailing": (gain - of_firm).sum() / (zero - of_firm).sum(),
            "dm_prevailing": diebold_mariano(gain - of_firm),
            "r2_vs_mean": (gain - of_mean).sum() / (zero - of_mean).sum(),
            "dm_vs_mean": t_beyond_rounding(gain - of_mean, zero.mean()),
        }


@cached
def _prevailing_gain(study: StoredStudy) -> FloatArray:
    mean, calendar = study.column("prevailing_mean"), study.calendar
    saved = mean * (2 * study.column("return") - mean)
    gain: FloatArray = np.add.reduceat(saved, calendar.starts[:-1]) / calendar.benchmark.firms
    return gain


@cached
def validated(study: StoredStudy) -> pl.DataFrame:
    """The metrics of what validation or a search picked."""

    def row(pick: Pick) -> Row:
        model, months, path = pick.model, pick.validation_months, pick.path
        search, by_length = model.record.search, config_paths(study, model)
        method = "grid" if search is None else "uniform" if search.prior is None else "prior"
        columns = (
            model_labels(model)
            | {"method": method, "validation_months": months}
            | metric_columns(path)
        )
        grid = by_length.get(months, by_length.get(None))
        if grid is not None and columns["status"] == "ok":
            others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
            columns["grid_percentile"] = (np.sign(columns["r2_oos"] - others).mean() + 1) / 2
            columns["hype_gap"] = others.max() - columns["r2_oos"]
        details = [model.scores.details(row) for row in path.rows[0]]
        columns |= volatility_metrics(model, path, 0, details)
        return columns | _other_benchmarks(study, path.gain[0])

    rows = map(row, all_picks(study))
    before = MODEL_COLUMNS | {"method": pl.String, "validation_months": pl.Int64}
    more = float_columns(
        "grid_percentile hype_gap r2_monthly_mean r2_prevailing dm_prevailing r2_vs_mean dm_vs_mean"
    )
    return make_table(rows, before, SCORE_COLUMNS | more | VOLATILITY_COLUMNS)


def selection_table(picks: Iterable[Pick]) -> pl.DataFrame:
    """The rows of the table `selected` for these picks."""

    def rows() -> Iterator[Row]:
        for pick in picks:
            record, refits = pick.model.record, pick.model.calendar.refits
            for refit, winner in enumerate(pick.winners):
                on_grid = winner >= 0 and record.search is None
                yield (
                    pick.labels
                    | {"refit": refits[refit]}
                    | {"config": record.configs[winner].id if on_grid else None}
                    | pick.chosen[refit]
                    | {"validation_mse": finite(pick.validation_mse[refit])}
                )

    return make_table(rows(), _REFIT | {"config": pl.String}, {"validation_mse": pl.Float64})


@cached
def selected(study: StoredStudy) -> pl.DataFrame:
    """The hyperparameters that won each refit."""
    return selection_table(all_picks(study))


@cached
def trials(study: StoredStudy) -> pl.DataFrame:
    """Every trial of every search."""
    after = {"validation_mse": pl.Float64, "state": pl.String, "repeat_of": pl.Int64}
    rows = (
        {"model": name, "validation_months": months, "refit": refit, "trial": number}
        | model.record.search.fixed
        | trial["values"]
        | {column: trial[column] for column in after}
        for name, model in study.models.items()
        if model.record.search is not None
        for months in model.record.validations
        for index, refit in enumerate(model.calendar.refits)
        for number, trial in enumerate(model.trials(months, index))
    )
    return make_table(rows, _REFIT | {"trial": pl.Int64}, after)
