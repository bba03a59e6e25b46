"""Tests of a live record that may be read every month, for as long as it runs.

Each gives an e-value, called the evidence. If the null is true, the chance that it ever reaches
20 is at most about 5%, however often one looks.
"""

from statistics import NormalDist

import numpy as np

from hyperlens.common.arrays import FloatArray

_PRIOR_MONTHS = 12  # The prior on the true annual Sharpe ratio then has a scale of 1.
_HIGHEST_EXPONENT = 700  # A float overflows beyond it.


def mixture_evidence(total: float, months: float) -> float:
    """Return the likelihood ratio of a positive mean against zero, under a half-normal prior.

    Args:
        total: The sum of the monthly values, in standard deviations of one month.
        months: Their number.
    """
    score = total / np.sqrt(_PRIOR_MONTHS + months)
    growth = np.exp(min(score**2 / 2, _HIGHEST_EXPONENT)) * NormalDist().cdf(score)
    return float(2 * np.sqrt(_PRIOR_MONTHS / (_PRIOR_MONTHS + months)) * growth)


def skill_evidence(live: FloatArray, backtest: FloatArray) -> float:
    """Return the evidence that the live months have information."""
    # A few live months can have a small deviation by chance, so the backtest's is a floor.
    deviation = max(live.std(ddof=1) if len(live) > 1 else 0, backtest.std(ddof=1))
    return mixture_evidence(live.sum() / deviation, len(live))


def decay_evidence(live: FloatArray, backtest: FloatArray) -> float:
    """Return the evidence that the live months have less information than the backtest had."""
    # The backtest's mean is an estimate too. Its error is the same in every live month, so these
    # count as fewer, as in a test of two samples.
    months = len(live) * len(backtest) / (len(live) + len(backtest))
    return mixture_evidence(months * (backtest.mean() - live.mean()) / backtest.std(ddof=1), months)
