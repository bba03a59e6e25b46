"""How far a package's numbers are from those that were computed again."""

from typing import cast

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import counted, format_value

_ROUNDING = 1e-10  # Below this, a number is zero.
_LONGEST_QUOTE = 60


def table_difference(
    given: pl.DataFrame, again: pl.DataFrame, tolerance: float, *, of_column: bool = False
) -> str | None:
    """Return where a table differs, or None.

    A number may differ by this share of its size, or with `of_column` of its column's median size.
    """
    if given.columns != again.columns:
        return "it has other columns than it should"
    if len(given) != len(again):
        return f"it has {counted(len(given), 'row')}, and should have {len(again):,}"
    cells = [
        (row, ours.name)
        for theirs, ours in zip(given, again, strict=True)
        for row in _unequal_rows(theirs, ours, tolerance, of_column)
    ]
    if not cells:
        return None
    row, column = min(cells, key=lambda cell: cell[0])
    others = f", and {counted(len(cells) - 1, 'more cell')} too" if len(cells) > 1 else ""
    return (
        f"in row {row + 1}, {column} is {_quoted(given[row, column])} and should be "
        f"{_quoted(again[row, column])}{others}"
    )


def _unequal_rows(
    given: pl.Series, again: pl.Series, tolerance: float, of_column: bool
) -> list[int]:
    if given.dtype == again.dtype == pl.Float64:
        usual = cast(float, again.abs().median() or 0) if of_column else 0
        is_close = np.isclose(
            given, again, tolerance, _ROUNDING + tolerance * usual, equal_nan=True
        )
        return np.flatnonzero(~is_close).tolist()
    return given.cast(pl.String).ne_missing(again.cast(pl.String)).arg_true().to_list()


def _quoted(value: object) -> str:
    if value is None:
        return "empty"
    return repr(value[:_LONGEST_QUOTE]) if isinstance(value, str) else format_value(value, 7)


def relative_gap(given: FloatArray, again: FloatArray, least: float = _ROUNDING) -> float:
    """Return the root mean square of two series' difference, over that of the second.

    A series that is all but zero counts as having the size `least`. The gap is infinite if they
    do not have numbers in the same places.
    """
    if given.shape != again.shape or (np.isfinite(given) != (known := np.isfinite(again))).any():
        return np.inf
    if not known.any():
        return 0.0
    difference, size = (
        np.hypot.reduce(each) / np.sqrt(len(each))  # Squares could overflow.
        for each in (np.abs(given[known] - again[known]), np.abs(again[known]))
    )
    return float(difference / max(size, least))
