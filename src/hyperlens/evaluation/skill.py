"""The test of skill: is there information, also beyond what exposure to the market explains?

Monthly series are shaped (forecasts, months), and `weights` come from the stationary bootstrap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.evaluation.snooping import studentised

_STILL_MARKET = 1e-6  # A mean return that moves less has been taken out of the data.
_ROUNDING = 1e-6


class SearchTest(NamedTuple):
    """A test of the best among several forecasts."""

    p: float
    strongest: int | None  # The forecast that it rests on. None if no eligible one ever varies.
    critical: float  # The statistic that would have been significant at 5%.


def hedged(information: FloatArray, market: FloatArray) -> FloatArray:
    """Return series whose means are the intercepts of a regression on the market's return.

    The variance of each series' mean is that of its intercept, so it is tested like any other.
    That variance is HC3, since a crash pulls the line towards itself and hides its own residual.

    Args:
        information: Each forecast's monthly information.
        market: Each month's mean return of all firms.
    """
    if np.ptp(market) <= _STILL_MARKET:
        return information
    deviation, mean = market - market.mean(), information.mean(axis=1, keepdims=True)
    slope = (information @ deviation / (deviation @ deviation))[:, None]
    residuals = information - mean - slope * deviation
    leverage = (1 + deviation**2 / market.var()) / len(market)
    on_intercept = 1 - market.mean() * deviation / market.var()
    influence = residuals * on_intercept / (1 - leverage).clip(_ROUNDING)
    influence -= influence.mean(axis=1, keepdims=True)
    return np.asarray(mean - slope * market.mean() + influence)


def all_positive(
    conditions: Sequence[FloatArray], weights: FloatArray, eligible: BoolArray | None = None
) -> SearchTest:
    """Test that some forecast has a positive mean in every one of several monthly series.

    A forecast's statistic is the lowest of its t's. The p-value is the highest that Hansen's SPA
    test gives the best such statistic, under the null of any one series.

    Args:
        conditions: The series, each with a row for every forecast.
        weights: The bootstrap's resamples.
        eligible: Which forecasts may be the best. The others only raise the bar.
    """
    varies = np.all([np.ptp(series, axis=1) > 0 for series in conditions], axis=0)
    may_win = varies if eligible is None else varies & eligible
    if not may_win.any():
        return SearchTest(1.0, None, np.nan)
    tests = [studentised(series[varies], weights, keep_idle=True) for series in conditions]
    statistics = np.full(len(varies), -np.inf)
    statistics[varies] = np.min([t for t, _, _ in tests], axis=0)
    strongest = int(np.where(may_win, statistics, -np.inf).argmax())
    highest = np.array([under_null.max(axis=1).clip(0) for _, under_null, _ in tests])
    p = (highest >= max(statistics[strongest], 0)).mean(axis=1).max()
    return SearchTest(float(p), strongest, float(np.quantile(highest, 0.95, axis=1).max()))


def beyond_market(information: FloatArray, market: FloatArray) -> list[FloatArray]:
    """Return the two conditions of skill: the information itself, and the same once `hedged`."""
    return [information, hedged(information, market)]
