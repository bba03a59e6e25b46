"""What validation and searches chose, and how those choices did."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.metrics import SCORE_METRICS, TRADING_METRICS
from hyperlens.evaluation.parts import t_beyond_rounding
from hyperlens.search.validation import loss_of
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.fits import OTHER_CRITERIA
from hyperlens.store.scores import OK
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.columns import (
    DESIGN,
    FAMILY,
    HYPERPARAMETERS,
    MODEL,
    PICK,
    REFIT,
    STATUS,
    VALIDATION_MONTHS,
)
from hyperlens.tables.forecasts.path_columns import (
    NONZERO_COUNT,
    VOLATILITY_COLUMNS,
    metric_columns,
    model_labels,
    nonzero_counts,
    volatility_metrics,
)
from hyperlens.tables.forecasts.paths import ScoredPaths, grid_paths
from hyperlens.tables.forecasts.picks import Pick, all_picks
from hyperlens.tables.forecasts.traded import trading_columns, with_trading
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import table

_PREVAILING = SeriesGroup("prevailing_mean", ("gain",))


def _other_benchmarks(study: ScoredStudy, path: ScoredPaths) -> Row:
    gain = path.gain[0]
    zero, of_mean = study.calendar.benchmark.mse, path.calendar.mean_gain
    found = _PREVAILING.find(study, {"forecast": "each firm's mean so far"}, _prevailing_gain)
    of_firm = np.full(len(zero), np.nan) if found is None else found[0]
    with np.errstate(all="ignore"):
        return {
            "r2_monthly_mean": np.mean(gain / zero),
            "r2_demeaned": np.mean(1 - (zero - gain) / (zero - study.calendar.mean_return**2)),
            "r2_prevailing": (gain - of_firm).sum() / (zero - of_firm).sum(),
            "dm_prevailing": diebold_mariano(gain - of_firm),
            "r2_vs_mean": (gain - of_mean).sum() / (zero - of_mean).sum(),
            "dm_vs_mean": t_beyond_rounding(gain - of_mean, zero.mean()),
        }


def _prevailing_gain(study: StoredStudy) -> FloatArray:
    mean, calendar = study.column("prevailing_mean"), study.calendar
    saved = mean * (2 * study.column("return") - mean)
    gain: FloatArray = np.add.reduceat(saved, calendar.starts[:-1]) / calendar.benchmark.firms
    return gain[None]


BENCHMARK_COLUMNS = (
    Column("grid_percentile", Unit.SHARE, "Where its R² stands among those of its grid."),
    Column("hype_gap", Unit.R2, "The grid's best R² in hindsight, less its own."),
    Column("r2_monthly_mean", Unit.R2, "The mean of each month's own R²."),
    Column("r2_prevailing", Unit.R2, "The R² against each firm's own mean return so far."),
    Column("dm_prevailing", Unit.RATIO, "The Diebold-Mariano statistic against that forecast."),
    Column(
        "r2_vs_mean",
        Unit.R2,
        "The R² against the mean return of all firms, as known at each refit.",
    ),
    Column("dm_vs_mean", Unit.RATIO, "The Diebold-Mariano statistic against that forecast."),
    Column(
        "r2_demeaned", Unit.R2, "The mean of each month's R² against that month's own mean return."
    ),
)


def delivered_columns(study: ScoredStudy, pick: Pick, path: ScoredPaths) -> Row:
    """The metrics and `BENCHMARK_COLUMNS` of a path that is made from the pick's grid."""
    columns = metric_columns(path)
    grid = grid_paths(study, pick.model, pick.design, pick.validation_months)
    if grid is not None and columns["status"] == "ok":
        others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
        columns["grid_percentile"] = (np.sign(columns["r2_oos"] - others).mean() + 1) / 2
        columns["hype_gap"] = others.max() - columns["r2_oos"]
    return columns | _other_benchmarks(study, path)


@table(
    "validated",
    row_per="pick",
    columns=(
        MODEL,
        FAMILY,
        Column("method", Unit.TEXT, "`grid`, or for a search `uniform` or `prior`."),
        VALIDATION_MONTHS,
        *DESIGN,
        STATUS,
        *SCORE_METRICS,
        *BENCHMARK_COLUMNS,
        *VOLATILITY_COLUMNS,
        *TRADING_METRICS,
    ),
    logged=True,
)
def validated(study: ScoredStudy) -> Iterable[Row]:
    """The metrics of what validation or a search picked."""

    def row(pick: Pick) -> Row:
        model, path = pick.model, pick.path
        columns = model_labels(model) | {"method": model.record.method} | pick.labels
        columns |= (
            delivered_columns(study, pick, path) | trading_columns(with_trading(study, path))[0]
        )
        details = [model.scores.details(row) for row in path.rows[0]]
        return columns | volatility_metrics(model, path, 0, details)

    return map(row, all_picks(study))


def selected_rows(study: ScoredStudy, pick: Pick) -> Iterator[Row]:
    """A pick's rows of the table `selected`."""
    criteria = ["validation_mse", *OTHER_CRITERIA] if pick.design.labels else ["validation_mse"]
    record, counts = pick.model.record, nonzero_counts(pick.model, pick.design, pick.path.rows[0])
    for refit, winner in enumerate(pick.winners):
        on_grid = winner >= 0 and record.grid_configs
        yield (
            pick.labels
            | {"refit": study.calendar.refits[refit]}
            | {"config": record.configs[winner].id if on_grid else None}
            | pick.chosen[refit]
            | {name: getattr(study.scores, name)[pick.validation_rows[refit]] for name in criteria}
            | {"nonzero_count": counts[refit]}
        )


@table(
    "selected",
    row_per="pick and refit",
    columns=(
        *PICK,
        REFIT,
        Column("config", Unit.TEXT, "The id of the configuration that won, if it is of a grid."),
        HYPERPARAMETERS,
        Column("validation_mse", Unit.STATISTIC, "Its mean squared error in validation."),
        Column(
            "validation_selection",
            Unit.NUMBER,
            "Its gain from selection in validation.",
            presence=Presence.WITH_DESIGN,
        ),
        Column(
            "validation_rank_ic",
            Unit.NUMBER,
            "Its rank correlation in validation.",
            presence=Presence.WITH_DESIGN,
        ),
        NONZERO_COUNT,
    ),
)
def selected(study: ScoredStudy) -> Iterable[Row]:
    """The hyperparameters that won each refit."""
    return [row for pick in all_picks(study) for row in selected_rows(study, pick)]


@table(
    "trials",
    row_per="trial of a search",
    columns=(
        *PICK,
        REFIT,
        Column("trial", Unit.COUNT, "The trial's number, from 0."),
        HYPERPARAMETERS,
        Column("validation_mse", Unit.STATISTIC, "Its mean squared error in validation."),
        Column("state", Unit.TEXT, "`complete`, `pruned`, `diverged` or `failed`."),
        Column("repeat_of", Unit.COUNT, "The earlier trial that had the same values, if any."),
        Column(
            "validation_loss",
            Unit.STATISTIC,
            "What the search minimised.",
            presence=Presence.WITH_DESIGN,
        ),
    ),
)
def trials(study: ScoredStudy) -> Iterable[Row]:
    """Every trial of every search."""
    stored = ("validation_mse", "state", "repeat_of")
    return (
        pick.labels
        | {"refit": refit, "trial": number}
        | search.fixed
        | trial["values"]
        | {column: trial[column] for column in stored}
        | ({"validation_loss": loss_of(trial)} if pick.design.labels else {})
        for pick in all_picks(study)
        if (search := study.manifest.searches.get(pick.name))
        for index, refit in enumerate(study.calendar.refits)
        for number, trial in enumerate(
            pick.model.trials(pick.design, pick.validation_months, index)
        )
    )
