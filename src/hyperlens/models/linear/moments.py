"""Sufficient statistics of a window, summed from those of its months."""

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.models.protocol import Rows, Sample, Workspace

# Beyond this width a matrix per month takes too much memory, and one per calendar year is kept.
_WIDE = 300


def window_moments(sample: Sample, workspace: Workspace) -> FloatArray:
    """Z'Z / n in float64, where Z holds the features, a constant and the return."""
    months, width = sample.train.months, len(sample.names)
    span = 1 if width <= _WIDE else 12
    cache: dict[range, FloatArray] = workspace.kept(("moments", sample.names), dict)
    total = np.zeros((width + 2, width + 2))
    for first in range(months.start - months.start % span, months.stop, span):
        block = range(max(first, months.start), min(first + span, months.stop))
        if block not in cache:
            cache[block] = _cross_products(sample.train, block)
        total += cache[block] if len(block) == span else cache.pop(block)
    return total / len(sample.train.returns)


def _cross_products(train: Rows, months: range) -> FloatArray:
    first, stop = (
        train.starts[month - train.months.start] for month in (months.start, months.stop)
    )
    columns = np.empty((stop - first, train.features.shape[1] + 2))
    columns[:, :-2] = train.features[first:stop]
    columns[:, -2] = 1
    columns[:, -1] = train.returns[first:stop]
    return columns.T @ columns
