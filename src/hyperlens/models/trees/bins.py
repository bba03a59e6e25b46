"""Training features as bytes. A feature with at most 256 distinct values loses nothing."""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, kernel

BINS = 256
WORD = 8  # Columns in a 64-bit word.
_EDGE_ROWS = 32_768
_BLOCK_ROWS = 2048


class BinnedFeatures(NamedTuple):
    """Features as one-byte bin codes, laid out both by column and by row.

    The industry dummies share one last column, which holds the industry's number plus one.
    """

    columns: Array  # (columns, rows): for reading a few columns of many rows.
    words: Array  # (rows, columns / WORD): for reading all columns of some rows.
    lowest: Float32Array  # (numeric columns, BINS): the least and greatest value in each bin.
    highest: Float32Array
    width: int  # Features, each dummy counted.


def numeric_columns(features: Float32Array, dummies: int) -> int:
    """How many features get a column of their own. The last `dummies` share one, if they fit."""
    return int(features.shape[1]) - dummies * (dummies < BINS)


def quantile_edges(features: Float32Array, dummies: int) -> Float32Array:
    """For each numeric column, the inclusive upper ends of bins that are about equally full."""
    rows, numeric_width = len(features), numeric_columns(features, dummies)
    sample_rows = np.linspace(0, rows - 1, min(rows, _EDGE_ROWS)).astype(np.int64)
    edges = np.empty((numeric_width, BINS), np.float32)
    for column, values in enumerate(features[sample_rows, :numeric_width].T):
        edges[column] = _edges(values)
        if edges[column, -2] == np.inf:  # Few values, so the sample may have missed rare ones.
            edges[column] = _edges(features[:, column])
    return edges


def bin_features(features: Float32Array, edges: Float32Array) -> BinnedFeatures:
    """Put each feature into its bins. Those beyond `edges` are dummies that mark the industry."""
    (rows, width), numeric_width = features.shape, len(edges)
    columns = np.zeros((numeric_width + (numeric_width < width), rows), np.uint8)
    lowest, highest = np.empty((2, numeric_width, BINS), np.float32)
    _assign_bins(features, edges, columns, lowest, highest)
    return laid_out(columns, lowest, highest, width)


def laid_out(
    columns: Array, lowest: Float32Array, highest: Float32Array, width: int
) -> BinnedFeatures:
    """Binned columns, with their second layout by row."""
    rows = columns.shape[1]
    by_row = np.zeros((rows, -(-len(columns) // WORD) * WORD), np.uint8)
    for first in range(0, rows, _BLOCK_ROWS):
        block = slice(first, first + _BLOCK_ROWS)
        by_row[block, : len(columns)] = columns[:, block].T
    return BinnedFeatures(columns, by_row.view("<u8"), lowest, highest, width)


def _edges(values: Float32Array) -> Float32Array:
    """Each bin's inclusive upper end, padded with infinity."""
    sorted_values = np.sort(values)
    ends = sorted_values[np.r_[sorted_values[1:] > sorted_values[:-1], False]]
    if len(ends) >= BINS:
        ends = np.unique(sorted_values[np.arange(1, BINS) * len(sorted_values) // BINS - 1])
    edges = np.full(BINS, np.inf, np.float32)
    edges[: len(ends)] = ends
    return edges


@kernel
def _assign_bins(
    features: Float32Array,
    edges: Float32Array,
    columns: Array,
    lowest: Float32Array,
    highest: Float32Array,
) -> None:
    """Fill `columns` with bin codes, and `lowest` and `highest` with each bin's range."""
    rows, width = features.shape
    numeric_width = len(edges)
    lowest[:], highest[:] = np.inf, -np.inf
    for first in range(0, rows, _BLOCK_ROWS):
        stop = min(first + _BLOCK_ROWS, rows)
        for column in range(numeric_width):
            ends = edges[column]
            for row in range(first, stop):
                value, code = features[row, column], np.uint64(0)
                for shift in range(7, -1, -1):
                    step = np.uint64(1 << shift)
                    code += step * np.uint64(ends[code + step - np.uint64(1)] < value)
                columns[column, row] = code
                lowest[column, code] = min(lowest[column, code], value)
                highest[column, code] = max(highest[column, code], value)
        for row in range(first, stop):
            for column in range(numeric_width, width):
                if features[row, column] != 0:
                    columns[numeric_width, row] = column - numeric_width + 1
