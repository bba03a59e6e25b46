"""By how much a forecast is best pulled towards the mean return, as far as is known so far."""

from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.evaluation.monthly import is_sane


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
