"""Bins that the sets of features on one window share. A feature's bins depend on it alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array
from hyperlens.models.protocol import Sample
from hyperlens.models.trees.bins import BinnedFeatures, bin_features, laid_out, numeric_columns

# From features and their number of dummies, the upper ends of each numeric column's bins.
FindEdges = Callable[[Float32Array, int], Float32Array]


class _BinnedColumn(NamedTuple):
    edges: Float32Array
    codes: Array
    lowest: Float32Array
    highest: Float32Array


class SharedBins:
    """Bins the training rows of samples that differ only in their features, each feature once."""

    def __init__(self, find_edges: FindEdges) -> None:
        self._find_edges = find_edges
        self._known: dict[str, _BinnedColumn] = {}

    def of(self, sample: Sample) -> tuple[Float32Array, BinnedFeatures]:
        """Return the edges and the bins of the sample's training rows."""
        features = sample.train.features
        numeric = sample.names[: numeric_columns(features, sample.dummies)]
        missing = [place for place, name in enumerate(numeric) if name not in self._known]
        if len(missing) == len(numeric):
            return self._bin(numeric, features, sample.dummies)
        if missing:
            self._bin(tuple(numeric[at] for at in missing), features.take(missing, axis=1), 0)
        edges, codes, lowest, highest = zip(*(self._known[name] for name in numeric), strict=True)
        industry = bin_features(features[:, len(numeric) :], np.array(edges)[:0]).columns
        columns = np.vstack([*codes, industry])
        binned = laid_out(columns, np.array(lowest), np.array(highest), len(sample.names))
        return np.array(edges), binned

    def _bin(
        self, names: tuple[str, ...], features: Float32Array, dummies: int
    ) -> tuple[Float32Array, BinnedFeatures]:
        edges = self._find_edges(features, dummies)
        binned = bin_features(features, edges)
        columns = map(_BinnedColumn, edges, binned.columns, binned.lowest, binned.highest)
        self._known.update(zip(names, columns, strict=True))
        return edges, binned
