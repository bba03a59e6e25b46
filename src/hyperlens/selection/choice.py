"""From what is known at a refit to the forecasts that are taken, and how they become one."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray, kernel


@dataclass(frozen=True)
class Evidence:
    """What is known of a model's configurations on the day of a refit. Arrays are in grid order."""

    losses: FloatArray  # In validation, by the design's criterion.
    eligible: BoolArray  # False for one that failed or diverged.
    # Over the earlier test months. NaN for one that diverged in them; None if there were none.
    test_losses: FloatArray | None = None
    slope: float = 1.0  # Of the earlier test months' returns on the forecasts that were chosen.


class Average(StrEnum):
    """How several forecasts become one."""

    MEAN = "mean"
    MEDIAN = "median"


@dataclass(frozen=True)
class Remedy:
    """A way of choosing. Taking validation's winner is one of them."""

    name: str
    description: str
    explanation: str  # What its forecast is at a refit, in a sentence.
    # The configurations whose forecasts it takes, in grid order. At least one is eligible.
    members: Callable[[Evidence], IntArray]
    average: Average = Average.MEAN
    needs_grid: bool = True  # Whether it is the same as the winner for a model without one.
    uses_test_losses: bool = False
    shrinks: bool = False  # Whether it pulls the forecast towards the mean by `Evidence.slope`.

    @property
    def learns_from_tests(self) -> bool:
        """Whether it needs the backtest's earlier test months."""
        return self.uses_test_losses or self.shrinks


@dataclass(frozen=True)
class Choice:
    """Which configurations forecast until the next refit, and how they become one forecast."""

    members: IntArray  # Empty if none could be chosen.
    average: Average
    slope: float

    def combine(self, forecasts: Float32Array, rows: IntArray | None = None) -> Float32Array:
        """Return the average of forecasts shaped (members, firms), or NaN if there are none.

        With `rows`, only those are members.
        """
        rows = np.arange(len(forecasts)) if rows is None else rows
        if self.average is Average.MEDIAN and len(rows):
            by_firm = forecasts[rows].T.copy()
            by_firm.sort()  # Several times as fast as np.median.
            forecasts = by_firm[:, (len(rows) - 1) // 2 : len(rows) // 2 + 1].T.copy()
            rows = np.arange(len(forecasts))
        return _mean_of_rows(np.ascontiguousarray(forecasts), rows)

    def shrink(self, forecast: Float32Array, mean: float) -> Float32Array:
        """Return the forecast with its distance from the mean return multiplied by the slope."""
        if self.slope == 1:
            return forecast
        return np.float32(mean) + np.float32(self.slope) * (forecast - np.float32(mean))


@kernel
def _mean_of_rows(forecasts: Float32Array, rows: IntArray) -> Float32Array:
    total = np.zeros(forecasts.shape[1])
    for row in rows:
        for firm in range(len(total)):
            total[firm] += forecasts[row, firm]
    return (total / len(rows)).astype(np.float32)


def choose(evidence: Evidence, remedy: Remedy) -> Choice:
    """Choose among a model's configurations at one refit.

    Args:
        evidence: What is known on the day of that refit.
        remedy: The way of choosing.

    Returns:
        The configurations whose forecasts are taken, and how to make one forecast of them.
    """
    members = remedy.members(evidence) if evidence.eligible.any() else np.zeros(0, np.int64)
    return Choice(members, remedy.average, evidence.slope if remedy.shrinks else 1.0)
