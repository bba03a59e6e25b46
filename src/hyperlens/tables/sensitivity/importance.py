"""How much each hyperparameter matters: in a grid, in a part of one, and in a search."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.evaluation.decomposition import variance_shares
from hyperlens.evaluation.partial_grids import CONFIDENCE, Effect, PartialGrid, Term
from hyperlens.store.model import StoredModel
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.columns import MODEL
from hyperlens.tables.frames import Row
from hyperlens.tables.sensitivity.grid import Grid, grids
from hyperlens.tables.spec import table


class _Part:
    """The regression of a grid that lacks some configurations, for any values of its rows."""

    def __init__(self, grid: Grid) -> None:
        own = sum(name in grid.shape for name in grid.levels)
        settings = grid.places[:: grid.configs, own:]
        self._order = np.lexsort(settings.T[::-1]) if settings.size else np.zeros(1, np.int64)
        self._shape = (grid.configs, *(settings.max(axis=0) + 1))
        self.regression = PartialGrid(grid.places[: grid.configs, :own], grid.size_of({}))

    def effects(self, values: FloatArray) -> tuple[dict[Term, Effect], float]:
        """Each term's effect, and the whole grid's variance. That is NaN if nothing varies."""
        by_config = values.reshape(len(self._order), -1)[self._order].T
        effects, total = self.regression.effects(by_config.reshape(self._shape))
        return effects, total if np.ptp(values) > 0 else math.nan


def _ranks(values: FloatArray) -> FloatArray:
    return pl.Series(values).rank().to_numpy()


def _name(grid: Grid, term: Term) -> str:
    names = list(grid.levels)
    return " x ".join(names[axis] for axis in term)


def grid_importance(
    grid: Grid, metric: str = "r2_oos", months: slice = slice(None)
) -> Iterator[Row]:
    """Each hyperparameter's and each pair's share of a metric's variance across a grid."""
    values = grid.values(metric, months)
    if not grid.levels or np.isnan(values).any() or np.isinf(values).all():
        return
    # A diverged cell counts as the worst finite one, and on ranks as below all of them.
    floored, ranks = np.maximum(values, values[np.isfinite(values)].min()), _ranks(values)
    if not grid.is_full:
        yield from _estimated_importance(grid, floored, ranks)
        return
    of_ranks = variance_shares(grid.as_cube(ranks))
    for term, share in variance_shares(grid.as_cube(floored)).items():
        labels = {"hyperparameter": _name(grid, term), "method": "grid"}
        yield labels | {"share": share, "rank_share": of_ranks[term]}


def _estimated_importance(grid: Grid, values: FloatArray, ranks: FloatArray) -> Iterator[Row]:
    if not (part := _Part(grid)).regression.is_estimable:
        return
    (effects, total), (of_ranks, total_of_ranks) = part.effects(values), part.effects(ranks)
    for term, effect in effects.items():
        bounds = np.array(of_ranks[term].bounds())
        with np.errstate(invalid="ignore"):
            low, high = bounds / (total_of_ranks - of_ranks[term].variance + bounds)
        yield {
            "hyperparameter": _name(grid, term),
            "method": "sample",
            "share": effect.variance / total,
            "rank_share": of_ranks[term].variance / total_of_ranks,
            "rank_share_low": low,
            "rank_share_high": high,
        }


def leading_share(grid: Grid, name: str, weights: FloatArray) -> float:
    """How often this hyperparameter or pair moves the ranks of selection most, over resamples.

    In a part of a grid, each resample of the months also redraws the error of having only a part.
    """
    sound, leads = np.isfinite(grid.values("r2_from_selection")), 0
    part, random = None if grid.is_full else _Part(grid), np.random.default_rng(0)
    for selection in np.where(sound, weights @ np.nan_to_num(grid.selection).T, -np.inf):
        if part is None:
            sizes = variance_shares(grid.as_cube(_ranks(selection)))
        else:
            effects, _ = part.effects(_ranks(selection))
            sizes = {term: effect.redrawn(random) for term, effect in effects.items()}
        leads += _name(grid, max(sizes, key=sizes.__getitem__)) == name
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
            "`grid` for a decomposition of the variance, `sample` for its estimate from a part of "
            "a grid, or `optuna` for a search.",
        ),
        Column("share", Unit.SHARE, "Its share of the metric's variance."),
        Column(
            "rank_share",
            Unit.SHARE,
            "Its share of the variance of ranks, which no single wild configuration rules.",
        ),
        Column(
            "rank_share_low",
            Unit.SHARE,
            f"The lower end of a {CONFIDENCE:.0%} interval for the whole grid's `rank_share`.",
            presence=Presence.WITH_PARTIAL_GRID,
        ),
        Column(
            "rank_share_high", Unit.SHARE, "Its upper end.", presence=Presence.WITH_PARTIAL_GRID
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
