"""The model confidence set of Hansen, Lunde and Nason (2011), with the range statistic."""

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray, kernel


def confidence_set_p(gain: FloatArray, weights: FloatArray) -> FloatArray:
    """Each forecast's p-value: it is in the set at level 1 - a if this is at least a.

    The order of elimination does not depend on the resamples. It is found first, and the tests
    are then run backwards, each adding one forecast's pairs: K² work in place of K³.
    """
    distinct, copy_of = np.unique(gain, axis=0, return_inverse=True)
    mean = distinct.mean(axis=1)
    shifts = (distinct - mean[:, None]) @ weights.T
    products = shifts @ shifts.T / len(weights)
    sizes = np.add.outer(np.diag(products), np.diag(products))
    variances = sizes - 2 * products
    # Forecasts that differ by rounding only are not told apart.
    scales = np.where(variances > 1e-13 * sizes, variances, np.inf) ** -0.5
    order, statistics = _eliminate((mean - mean[:, None]) * scales)
    p_values = np.empty(len(mean))
    p_values[order] = np.maximum.accumulate(_test_backwards(order, statistics, shifts, scales))
    return p_values[copy_of.ravel()]


@kernel
def _eliminate(behind: FloatArray) -> tuple[IntArray, FloatArray]:
    """`behind[i, j]` is the t-statistic by which i trails j. Who goes at each step, and
    at what t."""
    count = len(behind)
    order, statistics = np.empty(count, np.int64), np.empty(count)
    leader, left = np.full(count, -1), np.ones(count, np.bool_)
    for step in range(count):
        worst = -1
        for i in np.flatnonzero(left):
            if leader[i] < 0 or not left[leader[i]]:
                leader[i] = behind[i].argmax()
            if worst < 0 or behind[i, leader[i]] > behind[worst, leader[worst]]:
                worst = int(i)
        order[step], statistics[step] = worst, behind[worst, leader[worst]]
        left[worst] = False
        behind[:, worst] = -np.inf
    return order, statistics


@kernel
def _test_backwards(
    order: IntArray, statistics: FloatArray, shifts: FloatArray, scales: FloatArray
) -> FloatArray:
    p_values, widest = np.ones(len(order)), np.zeros(shifts.shape[1])
    for step in range(len(order) - 2, -1, -1):
        own = shifts[order[step]]
        for other in order[step + 1 :]:
            theirs, scale = shifts[other], scales[order[step], other]
            for draw in range(len(widest)):
                gap = abs(own[draw] - theirs[draw]) * scale
                widest[draw] = gap if gap > widest[draw] else widest[draw]
        p_values[step] = np.mean(widest >= statistics[step])
    return p_values
