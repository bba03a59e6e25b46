"""Does the best of many forecasts beat the benchmark by more than the search would explain?

`gain` is the benchmark's loss minus each forecast's, shaped (forecasts, months); no row may be
constant. `weights` come from the stationary bootstrap.
"""

import itertools
import math

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano

_BLOCKS = 16


def naive_p(gain: FloatArray) -> FloatArray:
    """Each forecast's one-sided Diebold-Mariano p-value, as if it were the only one tried."""
    return np.array([math.erfc(dm / math.sqrt(2)) / 2 for dm in diebold_mariano(gain)])


def reality_check(gain: FloatArray, weights: FloatArray) -> float:
    """White (2000). Not studentised, so the wildest forecast sets the bar for all."""
    mean = gain.mean(axis=1)
    return float(np.mean((weights @ gain.T - mean).max(axis=1) >= mean.max()))


def _studentised(
    gain: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The means; the resampled means less those; and, first, the sample's standard error, then
    each resample's. Scaling a resample by its own spread keeps the size right in short samples."""
    mean = gain.mean(axis=1)
    centred = gain - mean[:, None]
    shifts = weights @ centred.T
    variances = np.vstack([centred.var(axis=1), weights @ (centred**2).T - shifts**2])
    # A resample can miss every month in which a sparse forecast differs from the benchmark.
    return mean, shifts, np.sqrt(variances.clip(1e-6 * variances[0]) / gain.shape[1])


def superior_predictive_ability(gain: FloatArray, weights: FloatArray) -> float:
    """Hansen (2005): studentised, and forecasts that are clearly bad do not raise the bar."""
    mean, shifts, errors = _studentised(gain, weights)
    hopeless = mean < -shifts.std(axis=0) * np.sqrt(2 * np.log(np.log(max(gain.shape[1], 3))))
    resampled = ((shifts + mean * hopeless) / errors[1:]).max(axis=1).clip(0)
    return float(np.mean(resampled >= max((mean / errors[0]).max(), 0)))


def romano_wolf(gain: FloatArray, weights: FloatArray) -> FloatArray:
    """Step-down p-values (Romano and Wolf, 2005), which hold the family-wise error rate."""
    mean, shifts, errors = _studentised(gain, weights)
    statistics = mean / errors[0]
    order = np.argsort(statistics)
    highest_so_far = np.maximum.accumulate((shifts / errors[1:])[:, order], axis=1)
    p_values = np.empty(len(mean))
    p_values[order[::-1]] = np.maximum.accumulate(
        (highest_so_far >= statistics[order]).mean(axis=0)[::-1]
    )
    return p_values


def overfitting_probability(gain: FloatArray) -> float:
    """Bailey, Borwein, López de Prado and Zhu's PBO: over all ways to halve 16 blocks of months,
    how often one half's best forecast ranks in the bottom half of the other. 0.5 is a coin toss."""
    count = min(_BLOCKS, gain.shape[1] // 2 * 2)
    if len(gain) < 2 or count < 4:
        return np.nan
    blocks = np.array([part.sum(axis=1) for part in np.array_split(gain, count, axis=1)])
    halves, overfitted = _halves(count), 0.0
    for some in np.array_split(halves, -(-len(halves) // 500)):
        inside, outside = some @ blocks, (1 - some) @ blocks
        winner = np.take_along_axis(outside, inside.argmax(axis=1)[:, None], axis=1)
        lead = (outside < winner).sum(axis=1) - (outside > winner).sum(axis=1)
        overfitted += np.sum(lead < 0) + np.sum(lead == 0) / 2
    return float(overfitted / len(halves))


def _halves(count: int) -> FloatArray:
    chosen = np.array(list(itertools.combinations(range(count), count // 2)))
    halves = np.zeros((len(chosen), count))
    np.put_along_axis(halves, chosen, 1, axis=1)
    return halves
