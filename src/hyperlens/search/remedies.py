"""Ways to get one forecast from a grid. Each uses only what was known at the refit."""

import math
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.common.errors import InputError
from hyperlens.common.text import suggest
from hyperlens.evaluation.monthly import is_sane
from hyperlens.search.validation import best_configs

WINNER, SHRUNK = "winner", "shrunk"
REMEDIES = {
    WINNER: "validation's winner",
    "mean": "the grid's mean",
    "median": "the grid's median",
    "best_quarter": "the mean of the best quarter",
    "best_so_far": "the best so far",
    SHRUNK: "the winner, shrunk",
}
OF_WHOLE_GRID = ("mean", "median")  # Validation's losses do not enter these.
FROM_TEST_MONTHS = ("best_so_far", SHRUNK)  # These learn from earlier test months.


def check_remedy(name: object) -> None:
    """Refuse a name that is no remedy's."""
    if not isinstance(name, str) or name not in REMEDIES:
        raise InputError(f"remedy: there is no {name!r}. {suggest(name, REMEDIES)}")


def members_of(
    remedy: str, losses: FloatArray, eligible: BoolArray, test_losses: FloatArray
) -> IntArray:
    """The configurations whose forecasts a remedy takes at one refit, in grid order.

    `losses` are validation's. `test_losses` are of the earlier test months: NaN if there were none,
    or if the configuration diverged in them.
    """
    usable = np.flatnonzero(eligible)
    if remedy in OF_WHOLE_GRID or not len(usable):
        return usable
    if remedy == "best_quarter":
        best_first = usable[np.argsort(losses[usable], kind="stable")]
        return np.sort(best_first[: math.ceil(len(usable) / 4)])
    if remedy == "best_so_far" and np.isfinite(test_losses[usable]).any():
        losses = test_losses
    return best_configs(losses[:, None], eligible[:, None])


def combine(forecasts: Float32Array, *, median: bool) -> Float32Array:
    """The mean or median of forecasts shaped (configurations, firms); NaN if there are none."""
    count, firms = forecasts.shape
    if not count:
        return np.full(firms, np.nan, np.float32)
    if median:
        by_firm = forecasts.T.copy()
        by_firm.sort()  # Several times as fast as np.median.
        forecasts = by_firm[:, (count - 1) // 2 : count // 2 + 1].T
    return np.asarray(forecasts.mean(axis=0, dtype=float), np.float32)


@dataclass
class Shrinkage:
    """The slope of returns on forecasts, both less the mean that was known, over months so far."""

    _products: float = 0.0
    _squares: float = 0.0

    @property
    def slope(self) -> float:
        """The least-squares slope, kept between 0 and 1. It is 1 until there is evidence."""
        return min(max(self._products / self._squares, 0), 1) if self._squares else 1

    def learn(self, forecast: Float32Array, returns: FloatArray, mean: float) -> None:
        """Take in a month whose returns are known. Months weigh the same."""
        if is_sane(forecast[None])[0]:
            tilt = (forecast - np.float32(mean)).astype(float)
            self._products += float(np.mean(tilt * (returns - mean)))
            self._squares += float(np.mean(tilt * tilt))


def shrink(forecast: Float32Array, mean: float, slope: float) -> Float32Array:
    """The forecast with its distance from the mean multiplied by the slope."""
    return (
        forecast
        if slope == 1
        else np.float32(mean) + np.float32(slope) * (forecast - np.float32(mean))
    )
