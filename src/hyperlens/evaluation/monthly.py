"""Scores of one month's forecasts, shaped (configurations, firms), against its returns."""

import numpy as np

from hyperlens.arrays import Array, Float32Array, FloatArray, IntArray, kernel

# Forecasts closer together than this differ by float32 rounding, not by anything learnt.
_SAME_FORECAST = 1e-8


@kernel
def loss_gain(forecasts: Float32Array, returns: FloatArray) -> FloatArray:
    """Eq. 18: the zero forecast's mean squared error minus each configuration's.

    Written as f * (2r - f), which is exactly zero for a zero forecast.
    """
    gains = np.empty(len(forecasts))
    for config in range(len(forecasts)):
        total = 0.0
        for firm in range(len(returns)):
            forecast = np.float64(forecasts[config, firm])
            total += forecast * (2 * returns[firm] - forecast)
        gains[config] = total / len(returns)
    return gains


def is_constant(forecasts: Float32Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.ptp(forecasts, axis=1) <= _SAME_FORECAST)


def rank_correlation(forecasts: Float32Array, returns: FloatArray) -> FloatArray:
    """Spearman's correlation; NaN for a forecast that is constant or not finite."""
    correlations = np.full(len(forecasts), np.nan)
    ranked = ~is_constant(forecasts) & np.isfinite(forecasts).all(axis=1)
    _, value_of, ties = np.unique(returns, return_inverse=True, return_counts=True)
    centred_ranks = (np.cumsum(ties) - (ties + len(returns)) / 2)[value_of]
    varying = forecasts[ranked]
    correlations[ranked] = _correlate(varying, np.argsort(varying, axis=1), centred_ranks)
    return correlations


@kernel
def _correlate(forecasts: Float32Array, order: IntArray, centred_ranks: FloatArray) -> FloatArray:
    firms, spread = len(centred_ranks), (centred_ranks * centred_ranks).sum()
    correlations = np.empty(len(forecasts))
    for config in range(len(forecasts)):
        values, places = forecasts[config], order[config]
        product, own_spread, first, others = 0.0, 0.0, 0, 0.0
        for stop in range(1, firms + 1):
            others += centred_ranks[places[stop - 1]]
            if stop == firms or values[places[stop]] != values[places[first]]:
                rank = (first + stop - firms) / 2
                product += rank * others
                own_spread += rank * rank * (stop - first)
                first, others = stop, 0.0
        correlations[config] = product / np.sqrt(own_spread * spread)
    return correlations
