"""A training pass under batch norm (Ioffe and Szegedy, 2015).

A layer's mean and variance are of the whole batch, so the batch is swept once for each layer, and
once more on the way back. Only weighted sums and deltas are kept for all rows. Activations are made
again from those, which is quicker than fetching them.
"""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray, kernel, kernel_of_sums
from hyperlens.models.network.chunks import (
    CHUNK,
    STRIDE,
    Buffers,
    Layout,
    gather,
    neurons_of,
    padded,
    pair_inputs,
)
from hyperlens.models.network.dropout import Masks
from hyperlens.models.network.layers import add_weight_gradients, multiply
from hyperlens.models.network.passes import deltas_below, finish_layer, output_deltas

NORM_EPSILON = 1e-5
#: The rows of a net's `norms`, which has a column for each hidden neuron. The first two are given.
GAIN, SHIFT, MEAN, VARIANCE, GAIN_GRADIENT, SHIFT_GRADIENT = range(6)


class Batch(NamedTuple):
    """A batch's inputs. Each array has a row for each chunk."""

    inputs: Float32Array
    columns: IntArray
    counts: IntArray  # Of the chunk's columns.


class Kept(NamedTuple):
    """What one net keeps of the whole batch. A row has the hidden layers of one chunk."""

    sums: Float32Array  # Weighted, and not yet normalised.
    deltas: Float32Array  # In the values that have been normalised, scaled and shifted.


@kernel
def gather_batch(
    layout: Layout, features: Float32Array, stride: int, rows: IntArray, batch: Batch
) -> None:
    """Copy the rows into the batch, a chunk at a time."""
    for chunk in range(len(batch.inputs)):
        inputs, own = batch.inputs[chunk], rows[chunk * CHUNK : (chunk + 1) * CHUNK]
        inputs[:STRIDE] = 1
        columns = gather(layout, features, stride, own, inputs)
        batch.counts[chunk] = len(columns)
        for place in range(len(columns)):
            batch.columns[chunk, place] = columns[place]


@kernel
def run_normalised_net(
    layout: Layout,
    weights: Float32Array,
    norms: FloatArray,
    batch: Batch,
    targets: Float32Array,
    threshold: np.float32,
    masks: Masks,
    net: int,
    gradients: Float32Array,
    kept: Kept,
    buffers: Buffers,
) -> None:
    """As `run_nets` for one net, whose hidden biases must be zero. It also fills its `norms`.

    Sweeps go up the layers and down again. The output layer's one sweep does both.
    """
    last, rows = len(layout.sizes) - 2, len(targets)
    for sweep in range(2 * last + 1):
        layer = min(sweep, 2 * last - sweep)
        neurons, own = layout.sizes[layer + 1], norms[:, layout.sizes[1 : layer + 1].sum() :]
        lower = norms[:, layout.sizes[1:layer].sum() :]
        for chunk in range(len(batch.inputs)):
            first, columns = chunk * CHUNK, batch.columns[chunk, : batch.counts[chunk]]
            count = min(CHUNK, rows - first)
            below, length = batch.inputs[chunk], padded(count)
            lower_sums = _kept_layer(layout, max(layer - 1, 0), kept.sums[chunk])
            if layer:
                below = buffers.values[layout.rows[layer] * STRIDE :]
                active = neurons_of(layout, layer - 1, buffers.activations)
                _normalise(lower_sums, lower, layout.sizes[layer], length, layout.slope, active)
                finish_layer(layout, layer - 1, masks, net, first, length, buffers)
            elif layout.bfloat16:
                pair_inputs(below, len(columns), length, buffers)
            sums = _kept_layer(layout, layer, kept.sums[chunk])
            if sweep <= last:
                multiply(
                    layout, layer, weights, columns, below, sums, length, np.float32(1), buffers
                )
            if sweep < last:
                _add_moments(sums, count, first, neurons, own)
                continue
            deltas = neurons_of(layout, layer, buffers.deltas)
            if sweep == last:
                output_deltas(sums, targets[first : first + count], threshold, deltas)
            else:
                upper = _kept_layer(layout, layer, kept.deltas[chunk])
                _through_norm(upper, sums, own, neurons, count, rows, deltas)
            add_weight_gradients(layout, layer, gradients, columns, below, deltas, length, buffers)
            if layer:
                out = _kept_layer(layout, layer - 1, kept.deltas[chunk])
                deltas_below(
                    layout, layer, weights, deltas, out, masks, net, first, length, buffers
                )
                _add_norm_gradients(out, lower_sums, layout.sizes[layer], count, lower)


@kernel
def _kept_layer(layout: Layout, layer: int, chunk: Float32Array) -> Float32Array:
    return chunk[(layout.rows[layer + 1] - layout.rows[1]) * STRIDE :]


@kernel
def _inverse_deviation(norms: FloatArray, neuron: int) -> float:
    return float(1 / np.sqrt(norms[VARIANCE, neuron] + NORM_EPSILON))


@kernel_of_sums
def _sum_and_product(
    values: Float32Array, others: Float32Array, centre: np.float32, others_centre: np.float32
) -> tuple[float, float]:
    """The sum of the values' distances from their centre, and of their products with others'."""
    total = product = np.float32(0)
    for i in range(len(values)):
        distance = values[i] - centre
        total, product = total + distance, product + distance * (others[i] - others_centre)
    return np.float64(total), np.float64(product)


@kernel
def _add_moments(
    sums: Float32Array, count: int, earlier: int, neurons: int, norms: FloatArray
) -> None:
    """Take a chunk's rows into the mean and the variance of the `earlier` ones."""
    share = count / (earlier + count)
    for neuron in range(neurons):
        row = sums[neuron * STRIDE : neuron * STRIDE + count]
        total, squares = _sum_and_product(row, row, row[0], row[0])  # Near the mean, for precision.
        variance = max(squares / count - (total / count) ** 2, 0)
        gap = row[0] + total / count - norms[MEAN, neuron]
        norms[MEAN, neuron] += share * gap
        within = (1 - share) * norms[VARIANCE, neuron] + share * variance
        norms[VARIANCE, neuron] = within + share * (1 - share) * gap * gap


@kernel
def _normalise(
    sums: Float32Array,
    norms: FloatArray,
    neurons: int,
    length: int,
    slope: np.float32,
    out: Float32Array,
) -> None:
    for neuron in range(neurons):
        mean, shift = np.float32(norms[MEAN, neuron]), np.float32(norms[SHIFT, neuron])
        scale = np.float32(norms[GAIN, neuron] * _inverse_deviation(norms, neuron))
        row, own = sums[neuron * STRIDE :], out[neuron * STRIDE :]
        for i in range(length):
            value = (row[i] - mean) * scale + shift
            own[i] = value if value > 0 else value * slope


@kernel
def _add_norm_gradients(
    deltas: Float32Array, sums: Float32Array, neurons: int, count: int, norms: FloatArray
) -> None:
    for neuron in range(neurons):
        own, mean = slice(neuron * STRIDE, neuron * STRIDE + count), np.float32(norms[MEAN, neuron])
        total, product = _sum_and_product(deltas[own], sums[own], np.float32(0), mean)
        norms[SHIFT_GRADIENT, neuron] += total
        norms[GAIN_GRADIENT, neuron] += product * _inverse_deviation(norms, neuron)


@kernel
def _through_norm(
    deltas: Float32Array,
    sums: Float32Array,
    norms: FloatArray,
    neurons: int,
    count: int,
    rows: int,
    out: Float32Array,
) -> None:
    """Fill `out` with the deltas of the weighted sums, which also move the mean and variance."""
    for neuron in range(neurons):
        inverse, mean = _inverse_deviation(norms, neuron), np.float32(norms[MEAN, neuron])
        scale = np.float32(norms[GAIN, neuron] * inverse)
        level = np.float32(norms[SHIFT_GRADIENT, neuron] / rows)
        tilt = np.float32(norms[GAIN_GRADIENT, neuron] / rows * inverse)
        start = neuron * STRIDE
        row, of_sums, own = deltas[start:], sums[start:], out[start:]
        for i in range(count):
            own[i] = scale * (row[i] - level - tilt * (of_sums[i] - mean))
        own[count : padded(count)] = 0
