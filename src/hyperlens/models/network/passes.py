"""A net's forward and backward pass over a chunk of rows, while all of it is in the cache.

A layer's values are rows of one buffer, `STRIDE` apart, after a row of ones for the bias. Its
weights are a matrix whose first column is the bias. Products work on whole blocks of neurons, so
they read past a matrix and write past a layer: both have room for that, and no such result is used.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, IntArray, kernel
from hyperlens.models.network.products import (
    BLOCK_ROWS,
    LANES,
    NEURONS,
    VECTORS,
    dot_block,
    dot_block_bfloat16,
    layer_block,
    layer_block_bfloat16,
    prefetch,
)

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
    slope: np.float32  # Of the activation, below zero.
    bfloat16: bool


class Buffers(NamedTuple):
    """One thread's room to work."""

    values: Float32Array
    deltas: Float32Array  # The loss's derivative in each value, before the activation.
    first: Float32Array  # The first layer's weights, for the chunk's columns.
    dots: Float32Array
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
def _gather(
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
def _pair(out: Float32Array, low: Float32Array, high: Float32Array) -> None:
    """Round two arrays to bfloat16, half to even, and put them side by side."""
    pairs, lows, highs = out.view(np.uint32), low.view(np.uint32), high.view(np.uint32)
    for i in range(len(lows)):
        one, other = lows[i], highs[i]
        one, other = one + 0x7FFF + ((one >> 16) & 1), other + 0x7FFF + ((other >> 16) & 1)
        pairs[i] = ((one >> 16) & 0xFFFF) | (other & 0xFFFF0000)


@kernel
def _pair_rows(out: Float32Array, values: Float32Array, count: int, length: int) -> None:
    for first in range(0, count * STRIDE, STRIDE):
        middle = first + length // 2
        _pair(out[first:], values[first:middle], values[middle:])


@kernel
def _forward(
    layout: Layout, weights: Float32Array, columns: IntArray, length: int, buffers: Buffers
) -> None:
    values, first, count = buffers.values, buffers.first, len(columns)
    half, step = (count + 1) // 2, count + 1
    for neuron in range(layout.sizes[1]):
        source, row = weights[neuron * (1 + layout.sizes[0]) :], first[neuron * step :]
        numeric = 1 + layout.sizes[0] - layout.dummies
        for place in range(numeric):
            row[place] = source[place]
        for place in range(numeric, count):
            row[place] = source[columns[place]]
        row[count] = 0
        if layout.bfloat16:
            _pair(row, row[:half], row[half:])
    last = len(layout.sizes) - 2
    for start in range(0, length, BLOCK_ROWS):
        for layer in range(last + 1):
            slope, inputs = (
                np.float32(1) if layer == last else layout.slope,
                layout.sizes[layer] + 1,
            )
            for neuron in range(0, layout.sizes[layer + 1], NEURONS):
                out = values, (layout.rows[layer + 1] + 1 + neuron) * STRIDE + start
                below = values, layout.rows[layer] * STRIDE + start
                if layer:
                    matrix = weights, layout.matrices[layer] + neuron * inputs
                    layer_block(
                        (out, matrix, below, out), (inputs, 1, inputs, STRIDE, slope, False)
                    )
                elif layout.bfloat16:
                    operands = out, (first, neuron * step), (buffers.by_input, start), out
                    layer_block_bfloat16(operands, (step, 1, half, STRIDE, slope, False))
                else:
                    operands = out, (first, neuron * step), below, out
                    layer_block(operands, (step, 1, count, STRIDE, slope, False))


@kernel
def _backward(
    layout: Layout,
    weights: Float32Array,
    gradients: Float32Array,
    columns: IntArray,
    length: int,
    buffers: Buffers,
) -> None:
    values, deltas, dots = buffers.values, buffers.deltas, buffers.dots
    for layer in range(len(layout.sizes) - 2, -1, -1):
        inputs, neurons, matrix = (
            layout.sizes[layer] + 1,
            layout.sizes[layer + 1],
            layout.matrices[layer],
        )
        below, above = layout.rows[layer] * STRIDE, (layout.rows[layer + 1] + 1) * STRIDE
        count, rounded = inputs if layer else len(columns), layout.bfloat16 and layer == 0
        if rounded:
            _pair_rows(buffers.first_deltas, deltas[above:], neurons, length)
        for place in range(0, count, VECTORS):
            for neuron in range(0, neurons, NEURONS):
                if rounded:
                    left, right = (
                        (buffers.first_deltas, neuron * STRIDE),
                        (buffers.by_row, place * STRIDE),
                    )
                    dot_block_bfloat16(((dots, 0), left, right), (length // 2, STRIDE))
                else:
                    left, right = (
                        (deltas, above + neuron * STRIDE),
                        (values, below + place * STRIDE),
                    )
                    dot_block(((dots, 0), left, right), (length, STRIDE))
                for j in range(min(VECTORS, count - place)):
                    column = matrix + (place + j if layer else columns[place + j])
                    for i in range(min(NEURONS, neurons - neuron)):
                        gradients[np.uint64(column + (neuron + i) * inputs)] += dots[
                            np.uint64(i * VECTORS + j)
                        ]
        for start in range(0, length if layer else 0, BLOCK_ROWS):
            for place in range(1, inputs, NEURONS):
                own = below + place * STRIDE + start
                layer_block(
                    (
                        (deltas, own),
                        (weights, matrix + place),
                        (deltas, above + start),
                        (values, own),
                    ),
                    (1, inputs, neurons, STRIDE, layout.slope, True),
                )


@kernel
def run_nets(
    layout: Layout,
    weights: Float32Array,
    features: Float32Array,
    stride: int,
    rows: IntArray,
    ends: Float32Array,
    thresholds: Float32Array,
    gradients: Float32Array,
    buffers: Buffers,
) -> None:
    """Add to `gradients` those of half the summed loss on these rows, with `ends` as the targets.

    Without gradients, fill `ends` with the outputs. Both have a row for each net.
    """
    values, output = buffers.values, (layout.rows[-1] + 1) * STRIDE
    for first in range(0, len(rows), CHUNK):
        chunk = rows[first : first + CHUNK]
        whole = max(BLOCK_ROWS, 2 * LANES)
        length = -(-len(chunk) // whole) * whole
        columns = _gather(layout, features, stride, chunk, values)
        if layout.bfloat16:
            half = (len(columns) + 1) // 2
            for start in range(0, half * STRIDE, STRIDE):
                _pair(
                    buffers.by_input[start:],
                    values[start : start + length],
                    values[start + half * STRIDE :],
                )
            _pair_rows(buffers.by_row, values, len(columns), length)
        for net in range(len(weights)):
            _forward(layout, weights[net], columns, length, buffers)
            outputs, own = values[output:], ends[min(net, len(ends) - 1), first:]
            if not len(gradients):
                for i in range(len(chunk)):
                    own[i] = outputs[i]
                continue
            deltas, threshold = buffers.deltas[output:], thresholds[net]
            for i in range(len(chunk)):
                error = outputs[i] - own[i]
                deltas[i] = np.copysign(threshold, error) if abs(error) > threshold else error
            for i in range(len(chunk), length):
                deltas[i] = 0
            _backward(layout, weights[net], gradients[net], columns, length, buffers)


@kernel
def adam(
    arrays: tuple[Float32Array, ...],
    step_sizes: Float32Array,
    constants: Float32Array,
) -> None:
    """One step of Adam, on the values, gradients, momenta and mean squares, a row for each net."""
    values, gradients, momenta, mean_squares = arrays
    new_share, old_share, new_square_share, correction, epsilon = constants
    for net in range(len(values)):
        own, gradient, momentum, square = (
            values[net],
            gradients[net],
            momenta[net],
            mean_squares[net],
        )
        step_size = step_sizes[net]
        for i in range(len(own)):
            momentum[i] += new_share * (gradient[i] - momentum[i])
            square[i] = old_share * square[i] + new_square_share * gradient[i] * gradient[i]
            own[i] += momentum[i] * step_size / (np.sqrt(square[i]) / correction + epsilon)
