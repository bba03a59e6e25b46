"""Sufficient statistics of a window, summed from those of its months."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.models.protocol import Rows, Sample, Workspace
from hyperlens.spec.design import PLAIN

# Beyond this width a matrix per month takes too much memory, and one per calendar year is kept.
_WIDE = 300
_BLOCK_ROWS = 1024

# By the features' names and their number of dummies: Z'Z of each block of months.
_Caches = dict[tuple[tuple[str, ...], int], dict[range, FloatArray]]


def window_moments(sample: Sample, workspace: Workspace) -> FloatArray:
    """Z'Z / n in float64, where Z holds the features, a constant and the label.

    Every target and horizon on the same rows shares the part without the label. A set of features
    takes its part of a larger one's, if the worker has that.
    """
    train, months, width = sample.train, sample.train.months, len(sample.names)
    span = 1 if width <= _WIDE else 12
    caches: _Caches = workspace.kept(("moments", sample.training.screen), dict)
    cache = caches.setdefault((sample.names, sample.dummies), {})
    wider = list(_wider_caches(sample, caches))
    total = np.zeros((width + 2, width + 2))
    for first in range(months.start - months.start % span, months.stop, span):
        block = range(max(first, months.start), min(first + span, months.stop))
        if len(block) < span or any(month in sample.gap for month in block):
            total += _cross_products(train, block)
            continue
        if block not in cache:
            parts = (other[block][part] for other, part in wider if block in other)
            if (part := next(parts, None)) is None:
                part = _cross_products(train, block)
            cache[block] = part
        total += cache[block]
    if (
        replace(sample.training, train_above=0, train_on=None) != PLAIN
    ):  # The labels are not the returns.
        total[-1] = total[:, -1] = _label_products(train.features, train.returns)
    return total / len(train.returns)


def _wider_caches(sample: Sample, caches: _Caches) -> Iterator[tuple[dict[range, FloatArray], Any]]:
    """The caches of larger sets of features, each with the index of the sample's part of them.

    One that has only gained an industry is no such set: it is of a later window.
    """
    for (names, dummies), cache in caches.items():
        is_larger = len(names) - dummies > len(sample.names) - sample.dummies or not sample.dummies
        if is_larger and set(names) > set(sample.names):
            place_of = {name: place for place, name in enumerate(names)}
            places = [*map(place_of.__getitem__, sample.names), -2, -1]
            yield cache, np.ix_(places, places)


def _cross_products(train: Rows, months: range) -> FloatArray:
    """Z'Z of these months, with their own returns for the label."""
    first, stop = (
        train.starts[month - train.months.start] for month in (months.start, months.stop)
    )
    columns = np.empty((stop - first, train.features.shape[1] + 2))
    columns[:, :-2] = train.features[first:stop]
    columns[:, -2] = 1
    columns[:, -1] = (train.returns if train.realised is None else train.realised)[first:stop]
    return columns.T @ columns


def _label_products(features: Float32Array, labels: FloatArray) -> FloatArray:
    """Z'y, a few rows at a time so that their copy in float64 stays in the cache."""
    blocks = (slice(first, first + _BLOCK_ROWS) for first in range(0, len(labels), _BLOCK_ROWS))
    products = sum(labels[rows] @ features[rows].astype(float) for rows in blocks)
    return np.append(np.asarray(products), [labels.sum(), labels @ labels])
