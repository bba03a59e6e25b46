"""What matters in a full grid, and which corners of any grid are safe or lost."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray

Corner = dict[int, int]  # The level at which each of one or two axes is fixed.


def variance_shares(grid: FloatArray) -> dict[tuple[int, ...], float]:
    """The exact share of the grid's variance due to each axis, and to each pair of axes.

    The grid has an axis per hyperparameter. A pair's share is what it adds to those of its two
    axes. The rest belongs to interactions of three or more. NaN if the grid does not vary.
    """
    centred = grid - grid.mean()
    effects: dict[tuple[int, ...], FloatArray] = {}
    for size in (1, 2):
        for axes in itertools.combinations(range(grid.ndim), size):
            effect = centred.mean(axis=_other_axes(grid, axes), keepdims=True)
            effects[axes] = effect - sum(effects[axis,] for axis in axes) if size == 2 else effect
    total = np.mean(centred**2) if np.ptp(grid) > 0 else np.nan
    return {axes: float(np.mean(effect**2) / total) for axes, effect in effects.items()}


def corners(
    holds: BoolArray, places: IntArray, is_known: Callable[[Corner], bool] = lambda _: True
) -> Iterator[Corner]:
    """The widest corners in which `holds` is true whatever the other axes are.

    A pair is given only if neither of its values suffices alone and something is left free.

    Args:
        holds: A flag for each cell that is known.
        places: Each cell's level on each axis, shaped (cells, axes).
        is_known: Whether enough of a corner's cells are known to speak of it.
    """
    axes, alone = range(places.shape[1]), set()
    for axis in axes:
        for level in np.setdiff1d(places[holds, axis], places[~holds, axis]).tolist():
            alone.add((axis, level))
            if is_known({axis: level}):
                yield {axis: level}
    for first, second in itertools.combinations(axes if len(axes) > 2 else (), 2):
        levels = places[:, second].max() + 1
        pairs = places[:, first] * levels + places[:, second]
        for pair in np.setdiff1d(pairs[holds], pairs[~holds]).tolist():
            corner = {first: int(pair // levels), second: int(pair % levels)}
            if alone.isdisjoint(corner.items()) and is_known(corner):
                yield corner


def within(corner: Corner, places: IntArray) -> BoolArray:
    """Which of the cells at these places lie in the corner."""
    return np.asarray((places[:, list(corner)] == list(corner.values())).all(axis=1))


def _other_axes(grid: FloatArray, axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(grid.ndim) if axis not in axes)
