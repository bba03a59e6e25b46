"""Scores, such as z-scores, ranks and probabilities, made into forecasts without hindsight."""

from dataclasses import replace

import numpy as np

from hyperlens.common.scores import LEAST_SLOPE, z_scores
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import ExternalForecasts
from hyperlens.schedule import Refit

INFINITE = 1e30  # In place of an infinite forecast, which has diverged and is not missing.


def as_forecasts(
    scores: ExternalForecasts, matrix: Matrix, refits: list[Refit]
) -> ExternalForecasts:
    """Return m + b z for each configuration and row.

    Here m is the mean return that was known, z is the month's z-score, and b is the score's mean
    information over the earlier months.
    """
    means: dict[int, float] = {}
    for refit in refits:
        means |= dict.fromkeys(refit.test, matrix.returns[matrix.rows(refit.past)].mean())
    forecasts, starts = np.full_like(scores.values, np.nan), matrix.starts_in(scores.months)
    returns = matrix.returns[matrix.rows(scores.months)]
    total_information, months_seen = np.zeros(len(forecasts)), 0
    for month, first, stop in zip(scores.months, starts[:-1], starts[1:], strict=True):
        rows = first + np.flatnonzero(~np.isnan(scores.values[:, first:stop]).any(axis=0))
        if not len(rows):
            continue
        values = scores.values[:, rows].astype(float)
        z = z_scores(values)
        slopes = np.maximum(total_information / max(months_seen, 1), LEAST_SLOPE)
        mean = means[month] if month in means else _mean_before(matrix, month)
        forecasts[:, rows] = np.where(
            np.abs(values) < INFINITE / 2, mean + slopes[:, None] * z, values
        )
        total_information += z @ returns[rows] / len(rows)
        months_seen += 1
    return replace(scores, values=forecasts)


def _mean_before(matrix: Matrix, month: int) -> float:
    """For a month before the tests, which only validation reads."""
    earlier = matrix.returns[matrix.rows(range(matrix.months.start, month))]
    return float(earlier.mean()) if len(earlier) else 0.0
