"""The results at each value of a hyperparameter, and which values are safe or a lost cause."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.boxes import box
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.common.text import format_value
from hyperlens.evaluation.decomposition import Corner, corners, within
from hyperlens.evaluation.partial_grids import CONFIDENCE, least_share, median_interval
from hyperlens.evaluation.parts import R2_ROUNDING
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import MODEL
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.grid import Grid, grids
from hyperlens.tables.spec import table

_FEWEST_IN_A_CORNER = 3  # Of a grid that lacks some of the corner's configurations.
_BENCHMARK = Column("benchmark", Unit.TEXT, "What is to be beaten: the `mean` return, or `zero`.")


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


def median_bounds(grid: Grid, values: FloatArray, corner: Corner) -> Row:
    """An interval for the median that the whole grid has in a corner, from a part of the grid."""
    is_used = (within(corner, grid.places) & np.isfinite(values)).reshape(-1, grid.configs)
    by_config, has_result = values.reshape(is_used.shape), is_used.any(axis=0)
    lows = by_config.min(axis=0, where=is_used, initial=np.inf)[has_result]
    highs = by_config.max(axis=0, where=is_used, initial=-np.inf)[has_result]
    if (interval := median_interval(lows, highs, grid.size_of(corner))) is None:
        return {}
    return dict(zip(("median_low", "median_high", "confidence"), interval, strict=True))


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
        Column(
            "median_low",
            Unit.R2,
            "The lower end of an interval for the whole grid's median.",
            presence=Presence.WITH_PARTIAL_GRID,
        ),
        Column("median_high", Unit.R2, "Its upper end.", presence=Presence.WITH_PARTIAL_GRID),
        Column(
            "confidence",
            Unit.SHARE,
            f"That of the interval: {CONFIDENCE:.0%} or more, if there are enough configurations.",
            presence=Presence.WITH_PARTIAL_GRID,
        ),
    ),
    of_metric=(
        *("min", "lower_whisker", "q1", "median", "q3", "upper_whisker", "max"),
        *("median_low", "median_high"),
    ),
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
                    bounds = {} if grid.is_full else median_bounds(grid, values, {axis: level})
                    yield labels | row(at_level, bar) | {"benchmark": benchmark} | bounds

    return rows()


def grid_regions(grid: Grid, metric: str, months: range) -> Iterator[Row]:
    """A grid's safe and lost corners.

    They are found on all of these months, and also found on their first half and checked on the
    second.
    """

    def is_known(corner: Corner) -> bool:
        return grid.is_full or grid.known_in(corner) >= min(
            _FEWEST_IN_A_CORNER, grid.size_of(corner)
        )

    middle, names = months.start + len(months) // 2, list(grid.levels)
    periods: dict[str, tuple[slice, slice | None]] = {
        "whole": (slice(months.start, months.stop), None)
    }
    if middle > months.start:
        periods["first half"] = slice(months.start, middle), slice(middle, months.stop)
    for period, (found_on, checked_on) in periods.items():
        values, (benchmark, bar) = grid.values(metric, found_on), _bar(grid, metric, found_on)
        later = checked_on and _kinds(
            grid.values(metric, checked_on), _bar(grid, metric, checked_on)[1]
        )
        for kind, holds in _kinds(values, bar).items():
            for corner in corners(holds, grid.places, is_known):
                is_inside = within(corner, grid.places)
                in_corner = values[is_inside]
                row: Row = {
                    "period": period,
                    "kind": kind,
                    "configs": len(in_corner),
                    "benchmark": benchmark,
                }
                for prefix, (axis, level) in zip(("", "second_"), corner.items(), strict=False):
                    row[f"{prefix}hyperparameter"] = names[axis]
                    row[f"{prefix}value"] = format_value(grid.levels[names[axis]][level])
                if not grid.is_full:
                    row["least_share"] = least_share(grid.known_in(corner), grid.size_of(corner))
                held = None if later is None else bool(later[kind][is_inside].all())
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
        Column(
            "least_share",
            Unit.SHARE,
            "The least share of the whole grid's configurations in this corner that are of its "
            f"kind, at {CONFIDENCE:.0%} confidence.",
            presence=Presence.WITH_PARTIAL_GRID,
        ),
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
