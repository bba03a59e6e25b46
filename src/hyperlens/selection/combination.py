"""Combine several models' forecasts month by month, with only what the earlier months showed."""

from collections.abc import Callable, Sequence

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.scores import LEAST_SLOPE, z_scores
from hyperlens.evaluation.monthly import without_noise

_EQUAL_MONTHS = 12  # Before stacking has enough to learn from.
_COLLINEAR = 1e-12  # Of the largest eigenvalue.


class Combiner:
    """Combines a month's forecasts, shaped (members, firms), and then learns from that month."""

    def __init__(self, members: int) -> None:
        self._products, self._with_returns = np.zeros((members, members)), np.zeros(members)
        self._information, self._months = 0.0, 0
        self._latest_returns = np.zeros(1)  # The scale against which a forecast is only noise.

    def forecasts(self, ways: Sequence[str], members: Float32Array, mean: float) -> FloatArray:
        """Return a forecast for each value of `combine`. `mean` is the mean return known so far."""
        slope = max(self._information / max(self._months, 1), LEAST_SLOPE)
        by_way: dict[str, Callable[[], FloatArray]] = {
            "mean": lambda: members.mean(axis=0, dtype=float),
            "standardized": lambda: mean + slope * self._score(members),
            "stacked": lambda: self._weights() @ members,
        }
        return np.array([by_way[way]() for way in ways])

    def learn(self, members: Float32Array, returns: FloatArray) -> None:
        """Take in a month that has been forecast, with its returns."""
        values = members.astype(float)
        self._products += values @ values.T
        self._with_returns += values @ returns
        self._information += float(np.mean(self._score(members) * returns))
        self._months, self._latest_returns = self._months + 1, returns

    def _score(self, members: Float32Array) -> FloatArray:
        """The z-score of the members' mean z-score. One that tells no firms apart adds nothing."""
        flattened = np.array([without_noise(member, self._latest_returns) for member in members])
        # Members that cancel each other leave only rounding.
        return z_scores(z_scores(flattened).mean(axis=0).round(9))

    def _weights(self) -> FloatArray:
        """Non-negative least squares of the earlier returns on the members, with no constant."""
        from scipy.optimize import nnls  # Slow to import.

        count = len(self._with_returns)
        if self._months < _EQUAL_MONTHS:
            return np.full(count, 1 / count)
        variances, directions = np.linalg.eigh(self._products)
        if not (kept := variances > _COLLINEAR * variances[-1]).any():
            return np.zeros(count)
        # A square root of the cross-products has the same solution as all of the rows.
        roots, rotation = np.sqrt(variances[kept]), directions[:, kept].T
        return np.asarray(nnls(roots[:, None] * rotation, rotation @ self._with_returns / roots)[0])
