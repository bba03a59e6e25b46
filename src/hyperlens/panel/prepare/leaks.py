"""The leak alarm: features that track the return they are to predict implausibly well.

No known characteristic has a mean monthly rank correlation with returns much beyond 0.1. A level
that holds the month's own price, such as an unlagged size, correlates little, but its change does.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.panel.prepare.scale import rank_scale

_IMPLAUSIBLE = 0.25
_STANDARD_ERRORS = 5
_MONTHS_SAMPLED = 36


def find_leaks(
    names: Sequence[str],
    values_of: Callable[[slice], FloatArray],
    firms: IntArray,
    returns: FloatArray,
    starts: IntArray,
) -> list[str]:
    """A warning per suspect. `values_of` gives some rows' raw values, shaped (names, rows)."""
    # Sums of rank products, of squared feature ranks, of squared return ranks, and of pairs.
    sums = np.zeros((3, 4, len(names)))
    for month in np.unique(np.linspace(0, len(starts) - 2, _MONTHS_SAMPLED).astype(int)):
        now, before = (
            slice(*starts[month : month + 2]),
            slice(starts[max(month - 1, 0)], starts[month]),
        )
        values = values_of(now)
        sums[0] += _rank_sums(values, returns[now])
        _, here, there = np.intersect1d(firms[now], firms[before], True, return_indices=True)
        earlier = values_of(before)[:, there]
        for kind, change in enumerate(_changes(values[:, here], earlier), start=1):
            sums[kind] += _rank_sums(change, returns[now][here])
    with np.errstate(all="ignore"):
        correlations = sums[:, 0] / np.sqrt(sums[:, 1] * sums[:, 2])
        suspect = np.abs(correlations) > np.maximum(
            _IMPLAUSIBLE, _STANDARD_ERRORS / np.sqrt(sums[:, 3])
        )
    alarms = []
    for index in np.flatnonzero(suspect.any(axis=0)).tolist():
        kind = int(suspect[:, index].argmax())
        subject = f"the monthly change in {names[index]!r}" if kind else repr(names[index])
        alarms.append(
            f"LEAK ALARM: {subject} has a rank correlation of {correlations[kind, index]:.2f} with "
            "the return that it is to predict, so it was probably not known before that month. "
            "Check data.timing, give it a lag under data.lags, or exclude it."
        )
    return alarms


def _changes(values: FloatArray, earlier: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Relative, as for a price, and absolute, as for its logarithm."""
    difference = values - earlier
    return difference / np.where(earlier == 0, np.nan, np.abs(earlier)), difference


def _rank_sums(values: FloatArray, returns: FloatArray) -> FloatArray:
    known = ~np.isnan(values)
    ranks, target = np.nan_to_num(rank_scale(values)), rank_scale(returns[None].copy())[0]
    return np.array([ranks @ target, (ranks**2).sum(axis=1), known @ target**2, known.sum(axis=1)])
