"""What validation and searches chose, and how those choices did."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.spec.space import SearchSpec
from hyperlens.store.model import Selection, StoredModel
from hyperlens.store.scores import OK
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, finite, float_columns, make_table
from hyperlens.tables.metrics import (
    MODEL_COLUMNS,
    SCORE_COLUMNS,
    VOLATILITY_COLUMNS,
    model_labels,
    scores_of,
    volatility_metrics,
)

_REFIT = {"model": pl.String, "validation_months": pl.Int64, "refit": pl.String}


def _other_benchmarks(study: StoredStudy, gain: FloatArray) -> Row:
    zero = study.calendar.benchmark.mse
    saved = gain - _prevailing_gain(study)
    with np.errstate(all="ignore"):
        return {
            "r2_monthly_mean": np.mean(gain / zero),
            "r2_prevailing": saved.sum() / (zero - _prevailing_gain(study)).sum(),
            "dm_prevailing": diebold_mariano(saved),
        }


@cached
def _prevailing_gain(study: StoredStudy) -> FloatArray:
    mean, calendar = study.column("prevailing_mean"), study.calendar
    saved = mean * (2 * study.column("return") - mean)
    gain: FloatArray = np.add.reduceat(saved, calendar.starts[:-1]) / calendar.benchmark.firms
    return gain


@cached
def validated(study: StoredStudy) -> pl.DataFrame:
    def row(model: StoredModel, months: int) -> Row:
        search, path = model.record.search, model.select(months).path
        method = "grid" if search is None else "uniform" if search.prior is None else "prior"
        found = (
            model_labels(model) | {"method": method, "validation_months": months} | scores_of(path)
        )
        grid = model.grid.get(months, model.grid.get(None))
        if grid is not None and found["status"] == "ok":
            others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
            found["grid_percentile"] = (np.sign(found["r2_oos"] - others).mean() + 1) / 2
            found["hype_gap"] = others.max() - found["r2_oos"]
        details = [model.scores.details(row) for row in path.rows[0]]
        found |= volatility_metrics(model, path, 0, details)
        return found | _other_benchmarks(study, path.gain[0])

    rows = (row(m, months) for m in study.models.values() for months in m.record.validations)
    before = MODEL_COLUMNS | {"method": pl.String, "validation_months": pl.Int64}
    more = float_columns("grid_percentile hype_gap r2_monthly_mean r2_prevailing dm_prevailing")
    return make_table(rows, before, SCORE_COLUMNS | more | VOLATILITY_COLUMNS)


def _at(model: StoredModel, months: int, refit: int) -> Row:
    when = model.calendar.refits[refit]
    return {"model": model.record.name, "validation_months": months, "refit": when}


def selection_table(selections: Iterable[tuple[StoredModel, int, Selection]]) -> pl.DataFrame:
    def rows() -> Iterator[Row]:
        for model, months, selection in selections:
            for refit, winner in enumerate(selection.winners):
                on_grid = winner >= 0 and model.record.search is None
                yield (
                    _at(model, months, refit)
                    | {"config": model.record.configs[winner].id if on_grid else None}
                    | model.chosen(selection, refit)
                    | {"validation_mse": finite(selection.validation_mse[refit])}
                )

    return make_table(rows(), _REFIT | {"config": pl.String}, {"validation_mse": pl.Float64})


@cached
def selected(study: StoredStudy) -> pl.DataFrame:
    return selection_table(
        (model, months, model.select(months))
        for model in study.models.values()
        for months in model.record.validations
    )


@cached
def trials(study: StoredStudy) -> pl.DataFrame:
    after = {"validation_mse": pl.Float64, "state": pl.String, "repeat_of": pl.Int64}
    rows = (
        _at(model, months, refit)
        | {"trial": number}
        | model.record.search.fixed
        | trial["values"]
        | {name: trial[name] for name in after}
        for model in study.models.values()
        if model.record.search is not None
        for months in model.record.validations
        for refit in range(len(model.calendar.refits))
        for number, trial in enumerate(model.trials(months, refit))
    )
    return make_table(rows, _REFIT | {"trial": pl.Int64}, after)


def searches(study: StoredStudy) -> list[tuple[str, SearchSpec, list[Row]]]:
    """Each finished Optuna study: its name, its space and its trials."""
    return [
        (f"{model.record.name}, {refit}, {months} months", model.record.search, found)
        for model in study.models.values()
        if model.record.search is not None
        for months in model.record.validations
        for index, refit in enumerate(model.calendar.refits)
        if (found := model.trials(months, index))
    ]
