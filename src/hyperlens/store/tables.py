"""The tables of a study, each built from its models' stored scores."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
import polars as pl

from hyperlens.evaluation.accuracy import METRICS
from hyperlens.spec.space import SearchSpec
from hyperlens.store.model import OK, STATUSES, ModelResults, Paths, Selection

Row = dict[str, Any]
Schema = Mapping[str, Any]

_SCORES = {
    "status": pl.String,
    **dict.fromkeys(METRICS, pl.Float64),
    "constant": pl.Boolean,
    "constant_share": pl.Float64,
}
_MODEL = {"model": pl.String, "family": pl.String}
_REFIT = {"model": pl.String, "validation_months": pl.Int64, "refit": pl.String}


def _frame(rows: Iterable[Row], before: Schema, after: Schema) -> pl.DataFrame:
    """Fixed columns around those that the rows bring, such as hyperparameters."""
    rows = list(rows)
    fixed = {**before, **after}
    brought = dict.fromkeys(name for row in rows for name in row if name not in fixed)
    return pl.DataFrame(
        _column(name, [row.get(name) for row in rows], fixed.get(name))
        for name in (*before, *brought, *after)
    )


def _column(name: str, values: list[Any], dtype: Any) -> pl.Series:
    kinds = {type(value) for value in values if value is not None}
    if dtype is None and len(kinds) > 1 and kinds != {int, float}:  # Such as 2000 beside "full".
        return pl.Series(name, [None if value is None else str(value) for value in values])
    return pl.Series(name, values, pl.Float64 if dtype is None and float in kinds else dtype)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def scores_of(paths: Paths, index: int = 0) -> Row:
    row: Row = {name: finite(values[index]) for name, values in paths.metrics.items()}
    constant = None if row["constant_share"] is None else row["constant_share"] == 1
    return {"status": STATUSES[paths.status[index]], "constant": constant} | row


def notes_of(model: ModelResults, paths: Paths, index: int) -> Row:
    """What the family noted, averaged over refits, and the first failure's message."""
    details = [model.scores.details(row) for row in paths.rows[index]]
    notes = [entry["notes"] for entry in details if entry.get("notes")]
    means = {name: fmean(note[name] for note in notes) for name in (notes[0] if notes else ())}
    return means | {"message": next((d["message"] for d in details if "message" in d), None)}


def _named(model: ModelResults) -> Row:
    return {"model": model.record.name, "family": model.record.family}


def configs(models: Sequence[ModelResults]) -> pl.DataFrame:
    rows = (
        _named(model)
        | {"config": config.id, "validation_months": months}
        | config.values
        | scores_of(paths, index)
        | notes_of(model, paths, index)
        for model in models
        for months, paths in model.grid.items()
        for index, config in enumerate(model.record.configs)
    )
    before = _MODEL | {"config": pl.String, "validation_months": pl.Int64}
    notes = {"nonzero_share": pl.Float64, "best_step": pl.Float64, "message": pl.String}
    return _frame(rows, before, _SCORES | notes)


def summary(models: Sequence[ModelResults]) -> pl.DataFrame:
    def row(model: ModelResults) -> Row:
        paths = model.grid.values()
        status = np.concatenate([p.status for p in paths])
        r2 = np.concatenate([p.metrics["r2_oos"] for p in paths])[status == OK]
        spread = np.quantile(r2, [0, 0.5, 1]).tolist() if len(r2) else [None] * 3
        return (
            _named(model)
            | {"configs": len(status), "share_positive": float((r2 > 0).sum() / len(status))}
            | dict(zip(("r2_worst", "r2_median", "r2_best"), spread, strict=True))
            | {
                name: int((status == code).sum())
                for code, name in enumerate(STATUSES)
                if code != OK
            }
            | {"constant": sum(int((p.metrics["constant_share"] == 1).sum()) for p in paths)}
        )

    spread = dict.fromkeys(("r2_worst", "r2_median", "r2_best", "share_positive"), pl.Float64)
    counts = dict.fromkeys((*STATUSES[1:], "constant"), pl.Int64)
    rows = (row(model) for model in models if model.grid)
    return _frame(rows, _MODEL | {"configs": pl.Int64}, spread | counts)


def validated(models: Sequence[ModelResults]) -> pl.DataFrame:
    def row(model: ModelResults, months: int) -> Row:
        search, scores = model.record.search, scores_of(model.select(months).path)
        method = "grid" if search is None else "uniform" if search.prior is None else "prior"
        grid, percentile = model.grid.get(months, model.grid.get(None)), None
        if grid is not None and scores["status"] == "ok":
            others = np.where(grid.status == OK, grid.metrics["r2_oos"], -np.inf)
            percentile = float((np.sign(scores["r2_oos"] - others).mean() + 1) / 2)
        named = _named(model) | {"method": method, "validation_months": months}
        return named | scores | {"grid_percentile": percentile}

    rows = (row(model, months) for model in models for months in model.record.validations)
    before = _MODEL | {"method": pl.String, "validation_months": pl.Int64}
    return _frame(rows, before, _SCORES | {"grid_percentile": pl.Float64})


def _at(model: ModelResults, months: int, refit: int) -> Row:
    when = model.calendar.refits[refit]
    return {"model": model.record.name, "validation_months": months, "refit": when}


def selection_table(selections: Iterable[tuple[ModelResults, int, Selection]]) -> pl.DataFrame:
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

    return _frame(rows(), _REFIT | {"config": pl.String}, {"validation_mse": pl.Float64})


def selected(models: Sequence[ModelResults]) -> pl.DataFrame:
    return selection_table(
        (model, months, model.select(months))
        for model in models
        for months in model.record.validations
    )


def trials(models: Sequence[ModelResults]) -> pl.DataFrame:
    after = {"validation_mse": pl.Float64, "state": pl.String, "repeat_of": pl.Int64}
    rows = (
        _at(model, months, refit)
        | {"trial": number}
        | model.record.search.fixed
        | trial["values"]
        | {name: trial[name] for name in after}
        for model in models
        if model.record.search is not None
        for months in model.record.validations
        for refit in range(len(model.calendar.refits))
        for number, trial in enumerate(model.trials(months, refit))
    )
    return _frame(rows, _REFIT | {"trial": pl.Int64}, after)


def searches(models: Iterable[ModelResults]) -> list[tuple[str, SearchSpec, list[Row]]]:
    """Each finished Optuna study: its name, its space and its trials."""
    return [
        (f"{model.record.name}, {refit}, {months} months", model.record.search, found)
        for model in models
        if model.record.search is not None
        for months in model.record.validations
        for index, refit in enumerate(model.calendar.refits)
        if (found := model.trials(months, index))
    ]


TABLES: dict[str, Callable[[Sequence[ModelResults]], pl.DataFrame]] = {
    table.__name__: table for table in (configs, summary, validated, selected, trials)
}
