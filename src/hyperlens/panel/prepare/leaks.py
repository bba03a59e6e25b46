"""The leak alarm: features that track the return they are to predict implausibly well.

No known characteristic has a mean monthly rank correlation with returns much beyond 0.1. A level
that holds the month's own price, such as an unlagged size, correlates little, but its change does.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.panel.prepare.scale import rank_scale

_MAX_PLAUSIBLE_CORRELATION = 0.25
_MIN_STANDARD_ERRORS = 5
_MONTHS_SAMPLED = 36


def find_leaks(
    names: Sequence[str],
    values_of: Callable[[slice], FloatArray],
    firms: IntArray,
    returns: FloatArray,
    starts: IntArray,
) -> list[str]:
    """A warning for each column whose level or monthly change tracks the return too well.

    `values_of` gives some rows' raw values, shaped (names, rows).
    """
    # Sums of rank products, of squared feature ranks, of squared return ranks, and of pairs.
    sums = np.zeros((3, 4, len(names)))
    for month in np.unique(np.linspace(0, len(starts) - 2, _MONTHS_SAMPLED).astype(int)):
        rows, previous_rows = (
            slice(*starts[month : month + 2]),
            slice(starts[max(month - 1, 0)], starts[month]),
        )
        values = values_of(rows)
        sums[0] += _rank_sums(values, returns[rows])
        _, positions, previous_positions = np.intersect1d(
            firms[rows], firms[previous_rows], True, return_indices=True
        )
        previous_values = values_of(previous_rows)[:, previous_positions]
        for kind, change in enumerate(_changes(values[:, positions], previous_values), start=1):
            sums[kind] += _rank_sums(change, returns[rows][positions])
    with np.errstate(all="ignore"):
        correlations = sums[:, 0] / np.sqrt(sums[:, 1] * sums[:, 2])
        is_suspect = np.abs(correlations) > np.maximum(
            _MAX_PLAUSIBLE_CORRELATION, _MIN_STANDARD_ERRORS / np.sqrt(sums[:, 3])
        )
    alarms = []
    for index in np.flatnonzero(is_suspect.any(axis=0)).tolist():
        kind = int(is_suspect[:, index].argmax())
        subject = f"the monthly change in {names[index]!r}" if kind else repr(names[index])
        alarms.append(
            f"LEAK ALARM: {subject} has a rank correlation of {correlations[kind, index]:.2f} with "
            "the return that it is to predict, so it was probably not known before that month. "
            "Check data.timing, give it a lag under data.lags, or exclude it."
        )
    return alarms


def _changes(values: FloatArray, previous_values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The relative change, as for a price, and the absolute one, as for its logarithm."""
    difference = values - previous_values
    return difference / np.where(previous_values == 0, np.nan, np.abs(previous_values)), difference


def _rank_sums(values: FloatArray, returns: FloatArray) -> FloatArray:
    is_known = ~np.isnan(values)
    ranks, target = np.nan_to_num(rank_scale(values)), rank_scale(returns[None].copy())[0]
    return np.array(
        [ranks @ target, (ranks**2).sum(axis=1), is_known @ target**2, is_known.sum(axis=1)]
    )
