"""Which hyperparameters matter, and which of their values are safe or a lost cause."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.boxes import box
from hyperlens.common.columns import Column, Unit
from hyperlens.common.text import format_value
from hyperlens.evaluation.decomposition import cells, corners, variance_shares
from hyperlens.evaluation.parts import R2_ROUNDING
from hyperlens.store.model import StoredModel
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import MODEL
from hyperlens.tables.forecasts.paths import config_paths
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.grid import Grid, grid_of
from hyperlens.tables.spec import table

_BENCHMARK = Column("benchmark", Unit.TEXT, "What is to be beaten: the `mean` return, or `zero`.")


@cached
def grids(study: ScoredStudy) -> dict[str, Grid]:
    """The grid of each model that has one."""
    return {
        name: grid_of(study, model)
        for name, model in study.models.items()
        if config_paths(study, model)
    }


def _bar(grid: Grid, metric: str, months: slice = slice(None)) -> tuple[str, float]:
    """What a safe cell must beat, by name and value: the higher of the mean's R² and zero."""
    of_mean = grid.calendar.mean_r2(months) if metric == "r2_oos" else None
    if of_mean is None:
        return "zero", 0.0
    return "mean" if of_mean > 0 else "zero", max(of_mean, 0) + R2_ROUNDING


def _kinds(values: FloatArray, bar: float) -> dict[str, BoolArray]:
    """Which cells are safe, and which are lost.

    A diverged configuration is lost; one that failed or is pending is neither.
    """
    return {"safe": values > bar, "lost": values <= bar}


@table(
    "sensitivity",
    row_per="value of a hyperparameter",
    columns=(
        MODEL,
        Column(
            "hyperparameter",
            Unit.TEXT,
            "A hyperparameter that varies, the validation length, or a key of the design.",
        ),
        Column("value", Unit.TEXT, "One of its values."),
        Column("configs", Unit.COUNT, "How many configurations have that value."),
        Column("diverged", Unit.COUNT, "How many of them diverged, and are left out of the box."),
        Column("min", Unit.R2, "The lowest value of the metric among them."),
        Column("lower_whisker", Unit.R2, "The lowest within 1.5 interquartile ranges of the box."),
        Column("q1", Unit.R2, "The first quartile."),
        Column("median", Unit.R2, "The median."),
        Column("q3", Unit.R2, "The third quartile."),
        Column("upper_whisker", Unit.R2, "The highest within 1.5 interquartile ranges of the box."),
        Column("max", Unit.R2, "The highest."),
        Column("share_positive", Unit.SHARE, "The share that is above zero."),
        Column(
            "verdict",
            Unit.TEXT,
            "`safe` if all beat the benchmark, `lost` if none does, and else `mixed`.",
        ),
        _BENCHMARK,
    ),
    of_metric=("min", "lower_whisker", "q1", "median", "q3", "upper_whisker", "max"),
    logged=True,
)
def sensitivity(study: ScoredStudy, metric: str = "r2_oos") -> Iterable[Row]:
    """The box plot of a metric at each value of each hyperparameter."""

    def row(values: FloatArray, bar: float) -> Row:
        drawn = values[np.isfinite(values)]
        verdict = next(
            (kind for kind, is_it in _kinds(values, bar).items() if is_it.all()), "mixed"
        )
        return (
            {"configs": len(values), "diverged": int(np.isinf(values).sum())}
            | (asdict(box(drawn)) | {"min": drawn.min(), "max": drawn.max()} if len(drawn) else {})
            | {"share_positive": np.mean(values > 0), "verdict": verdict}
        )

    def rows() -> Iterator[Row]:
        for model, grid in grids(study).items():
            values, (benchmark, bar) = grid.values(metric), _bar(grid, metric)
            for axis, (name, levels) in enumerate(grid.levels.items()):
                for level, value in enumerate(levels):
                    labels = {"model": model, "hyperparameter": name, "value": format_value(value)}
                    at_level = values[grid.places[:, axis] == level]
                    yield labels | row(at_level, bar) | {"benchmark": benchmark}

    return rows()


def grid_importance(
    grid: Grid, metric: str = "r2_oos", months: slice = slice(None)
) -> Iterator[Row]:
    """Each hyperparameter's and each pair's share of a metric's variance across a grid."""
    if not grid.levels or not grid.is_full:
        return
    r2, names = grid.cube(metric, months), list(grid.levels)
    if np.isnan(r2).any() or np.isinf(r2).all():
        return
    # A diverged cell counts as the worst finite one, and on ranks as below all of them.
    levels = variance_shares(np.maximum(r2, r2[np.isfinite(r2)].min()))
    ranks = variance_shares(pl.Series(r2.ravel()).rank().to_numpy().reshape(r2.shape))
    for axes, share in levels.items():
        name = " x ".join(names[axis] for axis in axes)
        yield {"hyperparameter": name, "method": "grid", "share": share, "rank_share": ranks[axes]}


def leading_share(grid: Grid, name: str, weights: FloatArray) -> float:
    """How often this hyperparameter or pair moves the ranks of selection most, over resamples."""
    order, shape = np.lexsort(grid.places.T[::-1]), list(map(len, grid.levels.values()))
    sound, names, leads = np.isfinite(grid.values("r2_from_selection")), list(grid.levels), 0
    resampled = np.where(sound, weights @ np.nan_to_num(grid.selection).T, -np.inf)
    for selection in resampled[:, order]:
        shares = variance_shares(pl.Series(selection).rank().to_numpy().reshape(shape))
        leads += " x ".join(names[axis] for axis in max(shares, key=shares.__getitem__)) == name
    return leads / len(weights)


@cached
def _search_shares(study: ScoredStudy, model: StoredModel) -> dict[str, float]:
    from hyperlens.search.importance import search_importance

    refits = range(len(study.calendar.refits))
    searches = itertools.product(study.designs, model.record.validations, refits)
    studies = list(itertools.starmap(model.trials, searches))
    return search_importance(study.manifest.searches[model.record.name], studies)


@table(
    "importance",
    row_per="hyperparameter, or pair of them",
    columns=(
        MODEL,
        Column("hyperparameter", Unit.TEXT, "A hyperparameter, or a pair as `a x b`."),
        Column(
            "method",
            Unit.TEXT,
            "`grid` for a decomposition of the variance, or `optuna` for a search.",
        ),
        Column("share", Unit.SHARE, "Its share of the metric's variance."),
        Column(
            "rank_share",
            Unit.SHARE,
            "Its share of the variance of ranks, which no single wild configuration rules.",
        ),
    ),
    logged=True,
)
def importance(study: ScoredStudy, metric: str = "r2_oos") -> Iterable[Row]:
    """How much each hyperparameter matters, in grids and in searches.

    A search's is for its validation loss, whatever the metric.
    """

    def rows() -> Iterator[Row]:
        for name, model in study.models.items():
            if name in grids(study):
                shares = grid_importance(grids(study)[name], metric)
                yield from ({"model": name} | row for row in shares)
                continue
            for key, share in _search_shares(study, model).items():
                yield {"model": name, "hyperparameter": key, "method": "optuna", "share": share}

    return rows()


def grid_regions(grid: Grid, metric: str, months: range) -> Iterator[Row]:
    """A grid's safe and lost corners.

    They are found on all of these months, and also found on their first half and checked on the
    second. A grid that lacks some combinations has none.
    """
    if not grid.is_full:
        return
    middle, names = months.start + len(months) // 2, list(grid.levels)
    periods: dict[str, tuple[slice, slice | None]] = {
        "whole": (slice(months.start, months.stop), None)
    }
    if middle > months.start:
        periods["first half"] = slice(months.start, middle), slice(middle, months.stop)
    for period, (found_on, checked_on) in periods.items():
        cube, (benchmark, bar) = grid.cube(metric, found_on), _bar(grid, metric, found_on)
        later = checked_on and _kinds(
            grid.cube(metric, checked_on), _bar(grid, metric, checked_on)[1]
        )
        for kind, holds in _kinds(cube, bar).items():
            for corner in corners(holds):
                in_corner = cells(cube, corner)
                row: Row = {
                    "period": period,
                    "kind": kind,
                    "configs": len(in_corner),
                    "benchmark": benchmark,
                }
                for prefix, (axis, level) in zip(("", "second_"), corner.items(), strict=False):
                    row[f"{prefix}hyperparameter"] = names[axis]
                    row[f"{prefix}value"] = format_value(grid.levels[names[axis]][level])
                held = None if later is None else bool(cells(later[kind], corner).all())
                yield row | {"r2_worst": in_corner.min(), "r2_best": in_corner.max(), "held": held}


@table(
    "regions",
    row_per="safe or lost corner of a grid",
    columns=(
        MODEL,
        Column(
            "period",
            Unit.TEXT,
            "The months on which it was found: the `whole` test period, or its `first half`.",
        ),
        Column(
            "kind",
            Unit.TEXT,
            "`safe` if all its configurations beat the benchmark, or `lost` if none does.",
        ),
        Column("hyperparameter", Unit.TEXT, "The hyperparameter that the corner fixes."),
        Column("value", Unit.TEXT, "Its value there."),
        Column("second_hyperparameter", Unit.TEXT, "A second one, if the corner fixes two."),
        Column("second_value", Unit.TEXT, "Its value there."),
        Column("configs", Unit.COUNT, "How many configurations the corner has."),
        Column("r2_worst", Unit.R2, "The lowest value of the metric among them."),
        Column("r2_best", Unit.R2, "The highest."),
        Column("held", Unit.FLAG, "For a corner of the first half, whether it held in the second."),
        _BENCHMARK,
    ),
    of_metric=("r2_worst", "r2_best"),
    logged=True,
)
def regions(study: ScoredStudy, metric: str = "r2_oos") -> Iterable[Row]:
    """The corners of each grid in which a metric always beats its benchmark, or never."""
    months = range(len(study.calendar.months))
    return (
        {"model": model} | row
        for model, grid in grids(study).items()
        for row in grid_regions(grid, metric, months)
    )
