"""What matters in a full grid, and which corners of it are safe or lost.

A grid is an array with an axis per hyperparameter.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, FloatArray

Corner = dict[int, int]  # The level at which each of one or two axes is fixed.


def variance_shares(grid: FloatArray) -> dict[tuple[int, ...], float]:
    """The exact share of the grid's variance due to each axis, and to each pair of axes.

    A pair's share is what it adds to those of its two axes. The rest of the variance belongs to
    interactions of three or more. NaN if the grid does not vary.
    """
    centred = grid - grid.mean()
    effects: dict[tuple[int, ...], FloatArray] = {}
    for size in (1, 2):
        for axes in itertools.combinations(range(grid.ndim), size):
            effect = centred.mean(axis=_other_axes(grid, axes), keepdims=True)
            effects[axes] = effect - sum(effects[axis,] for axis in axes) if size == 2 else effect
    total = np.mean(centred**2) if np.ptp(grid) > 0 else np.nan
    return {axes: float(np.mean(effect**2) / total) for axes, effect in effects.items()}


def corners(holds: BoolArray) -> Iterator[Corner]:
    """The widest corners in which `holds` is true whatever the other axes are.

    A pair is given only if neither of its values suffices alone and something is left free.
    """
    by_level = [np.ravel(holds.all(axis=_other_axes(holds, (axis,)))) for axis in range(holds.ndim)]
    for axis, levels in enumerate(by_level):
        yield from ({axis: int(level)} for level in np.flatnonzero(levels))
    for first, second in itertools.combinations(range(holds.ndim if holds.ndim > 2 else 0), 2):
        by_pair = holds.all(axis=_other_axes(holds, (first, second)))
        for a, b in np.argwhere(by_pair & ~by_level[first][:, None] & ~by_level[second]):
            yield {first: int(a), second: int(b)}


def cells(grid: Array, corner: Corner) -> Array:
    """The grid's values within a corner, flattened."""
    return np.ravel(grid[tuple(corner.get(axis, slice(None)) for axis in range(grid.ndim))])


def _other_axes(grid: FloatArray | BoolArray, axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(grid.ndim) if axis not in axes)
