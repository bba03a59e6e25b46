"""The model confidence set of Hansen, Lunde and Nason (2011), with the range statistic."""

from collections.abc import Callable

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray, kernel
from hyperlens.evaluation.bootstrap import widened


def confidence_set_p(gain: FloatArray, weights: FloatArray) -> FloatArray:
    """Each forecast's p-value: it is in the set at level 1 - a if this is at least a.

    The paper scales each difference by its bootstrap error. Among thousands of pairs, the largest
    statistic is then that of the most underestimated error, and equal forecasts are dropped. So
    the scale here is the plain standard error, and a t-statistic is read as Student's.
    """
    from scipy.special import ndtri, stdtr  # Slow to import.

    unique_gain, unique_index = np.unique(gain, axis=0, return_inverse=True)
    mean, months = unique_gain.mean(axis=1), gain.shape[1]
    centred = unique_gain - mean[:, None]
    p_values = range_test(
        mean,
        centred @ widened(weights).T,
        centred @ centred.T / (months * (months - 1)),
        lambda t: -ndtri(stdtr(months - 1, -t)),
    )
    return p_values[unique_index.ravel()]


def range_test(
    mean: FloatArray,
    shifts: FloatArray,
    covariance: FloatArray,
    as_normal: Callable[[FloatArray], FloatArray] = lambda t: t,
) -> FloatArray:
    """The p-values from the mean gains, their resampled shifts and the covariance to scale by.

    The order of elimination does not depend on the resamples. It is found first, and the tests
    are then run backwards, each adding one forecast's pairs: K² work in place of K³.
    """
    variance_sums = np.add.outer(np.diag(covariance), np.diag(covariance))
    variances = variance_sums - 2 * covariance
    # Forecasts that differ by rounding only are not told apart.
    scales = np.where(variances > 1e-13 * variance_sums, variances, np.inf) ** -0.5
    order, statistics = _eliminate((mean - mean[:, None]) * scales)
    p_values = np.empty(len(mean))
    by_step = _test_backwards(order, as_normal(statistics), shifts, scales)
    p_values[order] = np.maximum.accumulate(by_step)
    return p_values


@kernel
def _eliminate(t_stats: FloatArray) -> tuple[IntArray, FloatArray]:
    """The order in which forecasts are eliminated, and the t-statistic at each step.

    `t_stats[i, j]` is the t-statistic by which i trails j.
    """
    count = len(t_stats)
    order, statistics = np.empty(count, np.int64), np.empty(count)
    leader, remaining = np.full(count, -1), np.ones(count, np.bool_)
    for step in range(count):
        worst = -1
        for i in np.flatnonzero(remaining):
            if leader[i] < 0 or not remaining[leader[i]]:
                leader[i] = t_stats[i].argmax()
            if worst < 0 or t_stats[i, leader[i]] > t_stats[worst, leader[worst]]:
                worst = int(i)
        order[step], statistics[step] = worst, t_stats[worst, leader[worst]]
        remaining[worst] = False
        t_stats[:, worst] = -np.inf
    return order, statistics


@kernel
def _test_backwards(
    order: IntArray, statistics: FloatArray, shifts: FloatArray, scales: FloatArray
) -> FloatArray:
    """The bootstrap p-value of each elimination step, computed from the last to the first."""
    p_values, max_gap = np.ones(len(order)), np.zeros(shifts.shape[1])
    for step in range(len(order) - 2, -1, -1):
        worst_shifts = shifts[order[step]]
        for other in order[step + 1 :]:
            other_shifts, scale = shifts[other], scales[order[step], other]
            for draw in range(len(max_gap)):
                gap = abs(worst_shifts[draw] - other_shifts[draw]) * scale
                max_gap[draw] = gap if gap > max_gap[draw] else max_gap[draw]
        p_values[step] = np.mean(max_gap >= statistics[step])
    return p_values
