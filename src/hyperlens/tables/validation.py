"""What validation and searches chose, and how those choices did."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.metrics import TRADING_METRICS
from hyperlens.evaluation.parts import t_beyond_rounding
from hyperlens.search.validation import loss_of
from hyperlens.store.fits import OTHER_CRITERIA
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns
from hyperlens.tables.metrics import (
    MODEL_COLUMNS,
    SCORE_COLUMNS,
    VOLATILITY_COLUMNS,
    metric_columns,
    model_labels,
    nonzero_counts,
    volatility_metrics,
)
from hyperlens.tables.paths import ScoredPaths, grid_paths
from hyperlens.tables.picks import Pick, all_picks
from hyperlens.tables.trading import trading_columns, with_trading


def _other_benchmarks(study: StoredStudy, path: ScoredPaths) -> Row:
    gain = path.gain[0]
    zero, of_mean, of_firm = (
        study.calendar.benchmark.mse,
        path.calendar.mean_gain,
        _prevailing_gain(study),
    )
    with np.errstate(all="ignore"):
        return {
            "r2_monthly_mean": np.mean(gain / zero),
            "r2_demeaned": np.mean(1 - (zero - gain) / (zero - study.calendar.mean_return**2)),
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


BENCHMARK_COLUMNS = float_columns(
    "grid_percentile hype_gap r2_monthly_mean r2_prevailing dm_prevailing r2_vs_mean dm_vs_mean "
    "r2_demeaned"
)


def delivered_columns(study: StoredStudy, pick: Pick, path: ScoredPaths) -> Row:
    """The metrics and `BENCHMARK_COLUMNS` of a path that is made from the pick's grid."""
    columns = metric_columns(path)
    grid = grid_paths(study, pick.model, pick.design, pick.validation_months)
    if grid is not None and columns["status"] == "ok":
        others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
        columns["grid_percentile"] = (np.sign(columns["r2_oos"] - others).mean() + 1) / 2
        columns["hype_gap"] = others.max() - columns["r2_oos"]
    return columns | _other_benchmarks(study, path)


@cached
def validated(study: StoredStudy) -> pl.DataFrame:
    """The metrics of what validation or a search picked."""

    def row(pick: Pick) -> Row:
        model, path, search = pick.model, pick.path, pick.model.record.search
        method = "grid" if search is None else "uniform" if search.prior is None else "prior"
        columns = model_labels(model) | {"method": method} | pick.labels
        columns |= (
            delivered_columns(study, pick, path) | trading_columns(with_trading(study, path))[0]
        )
        details = [model.scores.details(row) for row in path.rows[0]]
        return columns | volatility_metrics(model, path, 0, details)

    before = MODEL_COLUMNS | {"method": pl.String} | pick_columns(study)
    after = SCORE_COLUMNS | BENCHMARK_COLUMNS | VOLATILITY_COLUMNS
    return make_table(
        map(row, all_picks(study)),
        before,
        after | {metric.name: pl.Float64 for metric in TRADING_METRICS},
    )


def selection_table(study: StoredStudy, picks: Iterable[Pick]) -> pl.DataFrame:
    """The rows of the table `selected` for these picks."""
    criteria = ("validation_mse", *OTHER_CRITERIA * bool(study.designs[0].labels))

    def rows() -> Iterator[Row]:
        for pick in picks:
            record, refits = pick.model.record, pick.model.calendar.refits
            counts = nonzero_counts(pick.model, pick.path.rows[0])
            for refit, winner in enumerate(pick.winners):
                on_grid = winner >= 0 and record.search is None
                yield (
                    pick.labels
                    | {"refit": refits[refit]}
                    | {"config": record.configs[winner].id if on_grid else None}
                    | pick.chosen[refit]
                    | {name: getattr(study.scores, name)[pick.judged[refit]] for name in criteria}
                    | {"nonzero_count": counts[refit]}
                )

    before = pick_columns(study) | {"refit": pl.String, "config": pl.String}
    return make_table(rows(), before, dict.fromkeys([*criteria, "nonzero_count"], pl.Float64))


@cached
def selected(study: StoredStudy) -> pl.DataFrame:
    """The hyperparameters that won each refit."""
    return selection_table(study, all_picks(study))


@cached
def trials(study: StoredStudy) -> pl.DataFrame:
    """Every trial of every search."""
    after = {"validation_mse": pl.Float64, "state": pl.String, "repeat_of": pl.Int64}
    loss = float_columns("validation_loss") if study.designs[0].labels else {}
    rows = (
        pick.labels
        | {"refit": refit, "trial": number}
        | search.fixed
        | trial["values"]
        | {column: trial[column] for column in after}
        | dict.fromkeys(loss, loss_of(trial))
        for pick in all_picks(study)
        if (search := pick.model.record.search) is not None
        for index, refit in enumerate(study.calendar.refits)
        for number, trial in enumerate(
            pick.model.trials(pick.design, pick.validation_months, index)
        )
    )
    return make_table(
        rows, pick_columns(study) | {"refit": pl.String, "trial": pl.Int64}, after | loss
    )
