"""Training features as bytes. A feature with at most 256 distinct values loses nothing."""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, kernel

BINS = 256
WORD = 8  # Columns in a 64-bit word.
_EDGE_ROWS = 32_768
_ROWS_AT_ONCE = 2048


class Binned(NamedTuple):
    """The industry dummies share one last column, which holds the industry's number plus one."""

    columns: Array  # (columns, rows): for reading a few columns of many rows.
    words: Array  # (rows, columns / WORD): for reading all columns of some rows.
    lowest: Float32Array  # (plain columns, BINS): the least and greatest value in each bin.
    highest: Float32Array
    width: int  # Features, each dummy counted.


def bin_features(features: Float32Array, dummies: int) -> Binned:
    rows, width = features.shape
    plain = width - dummies if dummies < BINS else width
    columns = np.zeros((plain + (plain < width), rows), np.uint8)
    lowest, highest = np.empty((2, plain, BINS), np.float32)
    sampled = np.linspace(0, rows - 1, min(rows, _EDGE_ROWS)).astype(np.int64)
    edges = np.empty((plain, BINS), np.float32)
    for column, values in enumerate(features[sampled, :plain].T):
        edges[column] = _edges(values)
        if edges[column, -2] == np.inf:  # Few values, so the sample may have missed rare ones.
            edges[column] = _edges(features[:, column])
    _assign(features, edges, columns, lowest, highest)
    by_row = np.zeros((rows, -(-len(columns) // WORD) * WORD), np.uint8)
    for first in range(0, rows, _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        by_row[some, : len(columns)] = columns[:, some].T
    return Binned(columns, by_row.view("<u8"), lowest, highest, width)


def _edges(values: Float32Array) -> Float32Array:
    """Each bin's inclusive upper end, padded with infinity."""
    ordered = np.sort(values)
    ends = ordered[np.r_[ordered[1:] > ordered[:-1], False]]
    if len(ends) >= BINS:
        ends = np.unique(ordered[np.arange(1, BINS) * len(ordered) // BINS - 1])
    edges = np.full(BINS, np.inf, np.float32)
    edges[: len(ends)] = ends
    return edges


@kernel
def _assign(
    features: Float32Array,
    edges: Float32Array,
    columns: Array,
    lowest: Float32Array,
    highest: Float32Array,
) -> None:
    rows, width = features.shape
    plain = len(edges)
    lowest[:], highest[:] = np.inf, -np.inf
    for first in range(0, rows, _ROWS_AT_ONCE):
        stop = min(first + _ROWS_AT_ONCE, rows)
        for column in range(plain):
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
            for column in range(plain, width):
                if features[row, column] != 0:
                    columns[plain, row] = column - plain + 1
