"""The three matrix products of one layer of one net, on a chunk. See `chunks` for the layout.

`below` starts at the row of ones before the layer's inputs. `columns` are those of the chunk.
"""

import numpy as np

from hyperlens.common.arrays import Float32Array, IntArray, kernel
from hyperlens.models.network.chunks import STRIDE, Buffers, Layout, pair, pair_rows
from hyperlens.models.network.products import (
    BLOCK_ROWS,
    NEURONS,
    VECTORS,
    dot_block,
    dot_block_bfloat16,
    layer_block,
    layer_block_bfloat16,
)


@kernel
def multiply(
    layout: Layout,
    layer: int,
    weights: Float32Array,
    columns: IntArray,
    below: Float32Array,
    out: Float32Array,
    length: int,
    slope: np.float32,
    buffers: Buffers,
) -> None:
    """Fill `out` with the layer's weighted sums, times `slope` where they are negative."""
    count = step = layout.sizes[layer] + 1
    matrix, is_rounded = weights[layout.matrices[layer] :], layout.bfloat16 and layer == 0
    if layer == 0:
        _take_columns(layout, weights, columns, buffers.first)
        matrix, count, step = buffers.first, len(columns), len(columns) + 1
    if is_rounded:
        below, count = buffers.by_input, (count + 1) // 2
    for start in range(0, length, BLOCK_ROWS):
        for neuron in range(0, layout.sizes[layer + 1], NEURONS):
            own = out, neuron * STRIDE + start
            operands = own, (matrix, neuron * step), (below, start), own
            if is_rounded:
                layer_block_bfloat16(operands, (step, 1, count, STRIDE, slope, False))
            else:
                layer_block(operands, (step, 1, count, STRIDE, slope, False))


@kernel
def _take_columns(
    layout: Layout, weights: Float32Array, columns: IntArray, out: Float32Array
) -> None:
    """Copy the first layer's weights for these columns, with a zero after each neuron's."""
    count, numeric = len(columns), 1 + layout.sizes[0] - layout.dummies
    for neuron in range(layout.sizes[1]):
        source, row = weights[neuron * (1 + layout.sizes[0]) :], out[neuron * (count + 1) :]
        for place in range(numeric):
            row[place] = source[place]
        for place in range(numeric, count):
            row[place] = source[columns[place]]
        row[count] = 0
        if layout.bfloat16:
            pair(row, row[: (count + 1) // 2], row[(count + 1) // 2 :])


@kernel
def add_weight_gradients(
    layout: Layout,
    layer: int,
    gradients: Float32Array,
    columns: IntArray,
    below: Float32Array,
    deltas: Float32Array,
    length: int,
    buffers: Buffers,
) -> None:
    """Add the gradients of the layer's weights, from its neurons' `deltas`."""
    inputs, neurons, dots = layout.sizes[layer] + 1, layout.sizes[layer + 1], buffers.dots
    count, is_rounded = inputs if layer else len(columns), layout.bfloat16 and layer == 0
    if is_rounded:
        pair_rows(buffers.first_deltas, deltas, neurons, length)
        deltas, below = buffers.first_deltas, buffers.by_row
    for place in range(0, count, VECTORS):
        for neuron in range(0, neurons, NEURONS):
            operands = (dots, 0), (deltas, neuron * STRIDE), (below, place * STRIDE)
            if is_rounded:
                dot_block_bfloat16(operands, (length // 2, STRIDE))
            else:
                dot_block(operands, (length, STRIDE))
            for j in range(min(VECTORS, count - place)):
                column = layout.matrices[layer] + (place + j if layer else columns[place + j])
                for i in range(min(NEURONS, neurons - neuron)):
                    at = np.uint64(column + (neuron + i) * inputs)
                    gradients[at] += dots[np.uint64(i * VECTORS + j)]


@kernel
def pass_deltas_down(
    layout: Layout,
    layer: int,
    weights: Float32Array,
    deltas: Float32Array,
    activations: Float32Array,
    out: Float32Array,
    length: int,
) -> None:
    """Fill `out` with the deltas of the layer below, whose `activations` say where to slope."""
    inputs, neurons = layout.sizes[layer], layout.sizes[layer + 1]
    for start in range(0, length, BLOCK_ROWS):
        for place in range(0, inputs, NEURONS):
            own, matrix = place * STRIDE + start, (weights, layout.matrices[layer] + 1 + place)
            operands = (out, own), matrix, (deltas, start), (activations, own)
            layer_block(operands, (1, inputs + 1, neurons, STRIDE, layout.slope, True))
