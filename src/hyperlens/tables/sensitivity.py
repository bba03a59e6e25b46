"""Which hyperparameters matter, and which of their values are safe or a lost cause."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.boxes import box
from hyperlens.common.text import format_value
from hyperlens.evaluation.decomposition import cells, corners, variance_shares
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table
from hyperlens.tables.grid import Grid, grid_of
from hyperlens.tables.paths import config_paths

_NAMED = {"model": pl.String, "hyperparameter": pl.String}


@cached
def grids(study: StoredStudy) -> dict[str, Grid]:
    """The grid of each model that has one."""
    return {
        name: grid_of(study, model)
        for name, model in study.models.items()
        if config_paths(study, model)
    }


def _kinds(r2: FloatArray) -> dict[str, np.ndarray]:
    """Which cells are safe, and which are lost.

    A diverged configuration is lost; one that failed or is pending is neither.
    """
    return {"safe": r2 > 0, "lost": r2 <= 0}


@cached
def sensitivity(study: StoredStudy) -> pl.DataFrame:
    """The box plot of R² at each value of each hyperparameter."""

    def rows() -> Iterator[Row]:
        for model, grid in grids(study).items():
            r2 = grid.cube()
            for axis, (name, levels) in enumerate(grid.levels.items()):
                for level, value in enumerate(levels):
                    r2_at_level = cells(r2, {axis: level})
                    drawn = r2_at_level[np.isfinite(r2_at_level)]
                    verdict = next(
                        (k for k, holds in _kinds(r2_at_level).items() if holds.all()), "mixed"
                    )
                    yield (
                        {"model": model, "hyperparameter": name, "value": format_value(value)}
                        | {
                            "configs": len(r2_at_level),
                            "diverged": int(np.isinf(r2_at_level).sum()),
                        }
                        | (
                            asdict(box(drawn)) | {"min": drawn.min(), "max": drawn.max()}
                            if len(drawn)
                            else {}
                        )
                        | {"share_positive": np.mean(r2_at_level > 0), "verdict": verdict}
                    )

    counts = {"value": pl.String, "configs": pl.Int64, "diverged": pl.Int64}
    statistics = float_columns("min lower_whisker q1 median q3 upper_whisker max share_positive")
    return make_table(rows(), _NAMED | counts | statistics | {"verdict": pl.String})


def grid_importance(
    grid: Grid, metric: str = "r2_oos", months: slice = slice(None)
) -> Iterator[Row]:
    """Each hyperparameter's and each pair's share of a metric's variance across a grid."""
    r2, names = grid.cube(metric, months), list(grid.levels)
    if not names or np.isnan(r2).any() or np.isinf(r2).all():
        return
    # A diverged cell counts as the worst finite one, and on ranks as below all of them.
    levels = variance_shares(np.maximum(r2, r2[np.isfinite(r2)].min()))
    ranks = variance_shares(pl.Series(r2.ravel()).rank().to_numpy().reshape(r2.shape))
    for axes, share in levels.items():
        name = " x ".join(names[axis] for axis in axes)
        yield {"hyperparameter": name, "method": "grid", "share": share, "rank_share": ranks[axes]}


@cached
def importance(study: StoredStudy) -> pl.DataFrame:
    """How much each hyperparameter matters, in grids and in searches."""

    def rows() -> Iterator[Row]:
        for name, model in study.models.items():
            if model.record.search is None:
                yield from ({"model": name} | row for row in grid_importance(grids(study)[name]))
                continue
            from hyperlens.search.importance import search_importance

            refits = range(len(study.calendar.refits))
            studies = [model.trials(w, refit) for w in model.record.validations for refit in refits]
            for key, share in search_importance(model.record.search, studies).items():
                yield {"model": name, "hyperparameter": key, "method": "optuna", "share": share}

    return make_table(rows(), _NAMED | {"method": pl.String} | float_columns("share rank_share"))


def grid_regions(grid: Grid, metric: str, months: range) -> Iterator[Row]:
    """A grid's safe and lost corners.

    They are found on all of these months, and also found on their first half and checked on the
    second.
    """
    middle, names = months.start + len(months) // 2, list(grid.levels)
    periods: dict[str, tuple[slice, slice | None]] = {
        "whole": (slice(months.start, months.stop), None)
    }
    if middle > months.start:
        periods["first half"] = slice(months.start, middle), slice(middle, months.stop)
    for period, (found_on, checked_on) in periods.items():
        cube = grid.cube(metric, found_on)
        later = None if checked_on is None else grid.cube(metric, checked_on)
        for kind, holds in _kinds(cube).items():
            for corner in corners(holds):
                in_corner = cells(cube, corner)
                row: Row = {"period": period, "kind": kind, "configs": len(in_corner)}
                for prefix, (axis, level) in zip(("", "second_"), corner.items(), strict=False):
                    row[f"{prefix}hyperparameter"] = names[axis]
                    row[f"{prefix}value"] = format_value(grid.levels[names[axis]][level])
                held = None if later is None else bool(_kinds(cells(later, corner))[kind].all())
                yield row | {"r2_worst": in_corner.min(), "r2_best": in_corner.max(), "held": held}


@cached
def regions(study: StoredStudy) -> pl.DataFrame:
    """The corners of each grid in which R² is always above zero, or never."""
    months = range(len(study.calendar.months))
    rows = (
        {"model": model} | row
        for model, grid in grids(study).items()
        for row in grid_regions(grid, "r2_oos", months)
    )
    texts = "model period kind hyperparameter value second_hyperparameter second_value"
    before = dict.fromkeys(texts.split(), pl.String) | {"configs": pl.Int64}
    return make_table(rows, before, float_columns("r2_worst r2_best") | {"held": pl.Boolean})
