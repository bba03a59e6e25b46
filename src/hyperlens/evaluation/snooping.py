"""Tests of whether the best forecast beats the benchmark by more than the search explains.

`gain` is the benchmark's loss minus each forecast's, shaped (forecasts, months); no row may be
constant. `weights` come from the stationary bootstrap. Forecasts that are not `eligible` count as
searched, and so raise the bar, but cannot be the one that clears it.
"""

import itertools
import math

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.evaluation.accuracy import diebold_mariano
from hyperlens.evaluation.bootstrap import variance_correction

_BLOCKS = 16
_LEAST_VARIANCE = 0.25  # Of a resample, as a share of the sample's.
_ALL = slice(None)


def naive_p(gain: FloatArray) -> FloatArray:
    """Each forecast's one-sided Diebold-Mariano p-value, as if it were the only one tried."""
    return np.array([math.erfc(dm / math.sqrt(2)) / 2 for dm in diebold_mariano(gain)])


def reality_check(
    gain: FloatArray, weights: FloatArray, eligible: BoolArray | slice = _ALL
) -> float:
    """The p-value of White's (2000) reality check that no forecast beats the benchmark.

    Not studentised, so the wildest forecast sets the bar for all.
    """
    mean = gain.mean(axis=1)
    return float(np.mean((weights @ gain.T - mean).max(axis=1) >= mean[eligible].max()))


def studentised(
    gain: FloatArray, weights: FloatArray, *, keep_idle: bool = False
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Each forecast's t, its t in each resample under the null, and whether it is hopeless.

    Scaling a resample by its own spread, and widening its shift, keep the size right in short
    samples. A hopeless forecast keeps its negative mean, and so hardly raises the bar.

    With `keep_idle`, any other negative mean is taken out of each month in proportion to that
    month's size, so that months of zero stay zero. That suits returns, but not the skewed gains.
    """
    mean, months = gain.mean(axis=1), gain.shape[1]
    centred = gain - mean[:, None]
    variance, shifts = centred.var(axis=1), weights @ centred.T
    sample_error, correction = np.sqrt(variance / months), variance_correction(weights)
    # Blocks give a forecast that is idle but for one bad year a wide bootstrap error. Were it
    # centred at zero for that, each of its idle months would show a steady false gain.
    error = np.minimum(correction * shifts.std(axis=0), sample_error)
    hopeless = mean < -error * np.sqrt(2 * np.log(np.log(max(months, 3))))
    if keep_idle and (losing := (mean < 0) & ~hopeless).any():
        sizes = np.abs(gain[losing])
        centred[losing] = gain[losing] - sizes * (mean[losing] / sizes.mean(axis=1))[:, None]
        shifts[:, losing] = weights @ centred[losing].T
    # A resample can miss every month in which a sparse forecast differs from the benchmark. Without
    # a floor its statistic is then boundless, and hides any skill of the others.
    variances = (weights @ (centred**2).T - shifts**2).clip(_LEAST_VARIANCE * variance)
    under_null = (correction * shifts + mean * hopeless) / np.sqrt(variances / months)
    return mean / sample_error, under_null, hopeless


def superior_predictive_ability(
    gain: FloatArray, weights: FloatArray, eligible: BoolArray | slice = _ALL
) -> float:
    """The p-value of Hansen's (2005) test that no forecast beats the benchmark.

    It is studentised, and forecasts that are clearly bad do not raise the bar.
    """
    statistics, under_null, _ = studentised(gain, weights)
    return float(np.mean(under_null.max(axis=1).clip(0) >= max(statistics[eligible].max(), 0)))


def strongest(gain: FloatArray) -> int:
    """The forecast whose statistic SPA tests: the highest mean gain over its deviation."""
    return int((gain.mean(axis=1) / gain.std(axis=1)).argmax())


def romano_wolf(gain: FloatArray, weights: FloatArray) -> FloatArray:
    """Step-down p-values (Romano and Wolf, 2005), which hold the family-wise error rate.

    As in SPA, forecasts that are clearly bad do not raise the bar. Their own p-value is 1.
    """
    statistics, under_null, hopeless = studentised(gain, weights)
    order = np.argsort(statistics)
    highest_so_far = np.maximum.accumulate(under_null[:, order], axis=1)
    p_values = np.empty(len(gain))
    p_values[order[::-1]] = np.maximum.accumulate(
        (highest_so_far >= statistics[order]).mean(axis=0)[::-1]
    )
    return np.where(hopeless, 1, p_values)


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) p-values, which hold the family-wise error rate. A NaN is no test."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order, adjusted = tested[np.argsort(p_values[tested])], np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(adjusted, 1))


def overfitting_probability(gain: FloatArray) -> float:
    """The probability of backtest overfitting (PBO) of Bailey, Borwein, López de Prado and Zhu.

    Over all ways to halve 16 blocks of months, how often one half's best forecast ranks in the
    bottom half of the other. 0.5 is a coin toss.
    """
    count = min(_BLOCKS, gain.shape[1] // 2 * 2)
    if len(gain) < 2 or count < 4:
        return np.nan
    blocks = np.array([part.sum(axis=1) for part in np.array_split(gain, count, axis=1)])
    halves, overfit_count = _half_masks(count), 0.0
    for masks in np.array_split(halves, -(-len(halves) // 500)):
        in_sample, out_of_sample = masks @ blocks, (1 - masks) @ blocks
        winner = np.take_along_axis(out_of_sample, in_sample.argmax(axis=1)[:, None], axis=1)
        lead = (out_of_sample < winner).sum(axis=1) - (out_of_sample > winner).sum(axis=1)
        overfit_count += np.sum(lead < 0) + np.sum(lead == 0) / 2
    return float(overfit_count / len(halves))


def _half_masks(count: int) -> FloatArray:
    """A row of zeros and ones for each way to choose half of `count` blocks."""
    subsets = np.array(list(itertools.combinations(range(count), count // 2)))
    halves = np.zeros((len(subsets), count))
    np.put_along_axis(halves, subsets, 1, axis=1)
    return halves
