"""How a chunk of rows is laid out for the kernels, so that all of it stays in the cache.

A layer's values are rows of one buffer, `STRIDE` apart, after a row of ones for the bias. Its
weights are a matrix whose first column is the bias. Products work on whole blocks of neurons, so
they read past a matrix and write past a layer: both have room for that, and no such result is used.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, IntArray, kernel
from hyperlens.models.network.products import BLOCK_ROWS, LANES, NEURONS, prefetch

CHUNK = 768
STRIDE = CHUNK + 16  # Not a power of two, which would put all rows in few sets of the cache.
_AHEAD = 8  # Rows are scattered over the panel, so they are asked for early.
SPARE = 2 * NEURONS  # Rows after each layer.


class Layout(NamedTuple):
    """The shape of a stack's nets, and where each layer is."""

    sizes: IntArray  # The inputs, each hidden layer's neurons, and 1.
    matrices: IntArray  # Where each layer's weights start among a net's.
    rows: IntArray  # Where each layer's values start in a buffer.
    dummies: int
    slope: np.float32  # Of the activation below zero, or 1 if it is a curve.
    curve: int  # One of those in `activations`, or 0 if the activation is not curved.
    bfloat16: bool


class Buffers(NamedTuple):
    """One thread's room to work."""

    values: Float32Array
    activations: Float32Array  # The values before dropout. Without that, the same array.
    deltas: Float32Array  # The loss's derivative in each value, before the activation.
    first: Float32Array  # The first layer's weights, for the chunk's columns.
    dots: Float32Array
    by_chunk_row: Float32Array  # Room for two numbers for each row.
    # In bfloat16, each half is paired with the other: of the inputs, the rows, and their deltas.
    by_input: Float32Array
    by_row: Float32Array
    first_deltas: Float32Array


@kernel
def industries(features: Float32Array, stride: int, rows: IntArray, first: int, stop: int) -> Array:
    """Each row's last column that is not zero, from `first` to `stop`; 0 if there is none."""
    found = np.empty(len(rows), np.uint16)
    for i in range(len(rows)):
        prefetch(
            ((features, rows[min(i + 3 * _AHEAD, len(rows) - 1)] * stride + first),),
            (stop - first,),
        )
        dummies, last = features[rows[i] * stride + first : rows[i] * stride + stop], 0
        for column in range(len(dummies)):
            last = max(last, (column + 1) * (dummies[column] != 0))
        found[i] = last
    return found


@kernel
def gather(
    layout: Layout, features: Float32Array, stride: int, rows: IntArray, values: Float32Array
) -> IntArray:
    """Copy the rows into the input layer, without the dummies that none has. Gives the columns."""
    width = layout.sizes[0]
    numeric = width - layout.dummies
    used = np.zeros(layout.dummies, np.uint8)
    for i in range(len(rows)):
        prefetch(((features, rows[min(i + _AHEAD, len(rows) - 1)] * stride),), (width,))
        row = features[rows[i] * stride : rows[i] * stride + width]
        for column in range(numeric):
            values[np.uint64((1 + column) * STRIDE + i)] = row[column]
        dummies = row[numeric:]
        for column in range(len(used)):
            used[column] |= dummies[column] != 0
    columns, count = np.arange(1 + width), 1 + numeric
    for column in range(len(used)):
        if used[column]:
            for i in range(len(rows)):
                values[count * STRIDE + i] = features[rows[i] * stride + numeric + column]
            columns[count], count = 1 + numeric + column, count + 1
    for place in range(1, count + 1):  # And a row of zeros, to make up the last pair.
        for i in range(len(rows) if place < count else 0, CHUNK):
            values[place * STRIDE + i] = 0
    return columns[:count]


@kernel
def pair(out: Float32Array, low: Float32Array, high: Float32Array) -> None:
    """Round two arrays to bfloat16, half to even, and put them side by side."""
    pairs, lows, highs = out.view(np.uint32), low.view(np.uint32), high.view(np.uint32)
    for i in range(len(lows)):
        one, other = lows[i], highs[i]
        one, other = one + 0x7FFF + ((one >> 16) & 1), other + 0x7FFF + ((other >> 16) & 1)
        pairs[i] = ((one >> 16) & 0xFFFF) | (other & 0xFFFF0000)


@kernel
def pair_rows(out: Float32Array, values: Float32Array, count: int, length: int) -> None:
    """Pair the two halves of each of a buffer's first `count` rows."""
    for first in range(0, count * STRIDE, STRIDE):
        middle = first + length // 2
        pair(out[first:], values[first:middle], values[middle:])


@kernel
def pair_inputs(inputs: Float32Array, count: int, length: int, buffers: Buffers) -> None:
    """Round a gathered chunk of `count` columns to bfloat16, for the first layer's products."""
    half = (count + 1) // 2
    for start in range(0, half * STRIDE, STRIDE):
        low, high = inputs[start : start + length], inputs[start + half * STRIDE :]
        pair(buffers.by_input[start:], low, high)
    pair_rows(buffers.by_row, inputs, count, length)


@kernel
def padded(rows: int) -> int:
    """The length on which the products work, for a chunk of so many rows."""
    whole = max(BLOCK_ROWS, 2 * LANES)
    return -(-rows // whole) * whole


@kernel
def neurons_of(layout: Layout, layer: int, buffer: Float32Array) -> Float32Array:
    """A buffer from the first of a layer's neurons on. Layer 0 is the first hidden one."""
    return buffer[(layout.rows[layer + 1] + 1) * STRIDE :]
