"""Box statistics as the core paper defines them (section 4 and footnote 22)."""

from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray


@dataclass(frozen=True)
class Box:
    """The five numbers that draw a box plot."""

    lower_whisker: float
    q1: float
    median: float
    q3: float
    upper_whisker: float


def box(values: FloatArray) -> Box:
    """The box plot of these values.

    Linear quantiles; whiskers end at the last value within 1.5 IQR of the box.
    """
    q1, median, q3 = map(float, np.quantile(values, [0.25, 0.5, 0.75]))
    reach = 1.5 * (q3 - q1)
    inside = values[(values >= q1 - reach) & (values <= q3 + reach)]
    return Box(min(float(inside.min()), q1), q1, median, q3, max(float(inside.max()), q3))
