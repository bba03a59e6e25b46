"""The one bootstrap: Politis and Romano's stationary bootstrap of months."""

import numpy as np

from hyperlens.common.arrays import FloatArray

DRAWS = 1000
MEAN_BLOCK = 6


def stationary_weights(months: int, seed: int, draws: int = DRAWS) -> FloatArray:
    """Each month's share of each resample, shaped (draws, months).

    `weights @ series.T` is then every resampled mean of every series.
    """
    rng = np.random.default_rng(seed)
    restarts = rng.random((draws, months)) < 1 / MEAN_BLOCK
    position = np.arange(months)
    block_start = np.maximum.accumulate(np.where(restarts, position, 0), axis=1)
    origins = np.take_along_axis(rng.integers(0, months, (draws, months)), block_start, axis=1)
    indices = (origins + position - block_start) % months + months * np.arange(draws)[:, None]
    return np.bincount(indices.ravel(), minlength=draws * months).reshape(draws, months) / months


def variance_correction(weights: FloatArray) -> float:
    """The factor that gives resampled means the variance of the sample's own mean.

    Blocks make resamples too like the sample: by a fifth in standard deviation at 24 months. The
    factor is exact for months that are independent, and tends to 1 as they grow in number.
    """
    months = weights.shape[1]
    return float((months * ((weights - 1 / months) ** 2).sum(axis=1).mean()) ** -0.5)


def widened(weights: FloatArray) -> FloatArray:
    """Weights whose resampled means lie further from the sample's mean by `variance_correction`."""
    even = 1 / weights.shape[1]
    return np.asarray(even + variance_correction(weights) * (weights - even))
