"""A net's forward and backward pass over a chunk of rows, while all of it is in the cache."""

import numpy as np

from hyperlens.common.arrays import Float32Array, IntArray, kernel
from hyperlens.models.network.activations import activate, through_curve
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
from hyperlens.models.network.dropout import Masks, drop
from hyperlens.models.network.layers import add_weight_gradients, multiply, pass_deltas_down


@kernel
def finish_layer(
    layout: Layout, layer: int, masks: Masks, net: int, first: int, length: int, buffers: Buffers
) -> None:
    """Apply a hidden layer's curve and its dropout, on the chunk that starts at row `first`."""
    neurons, active = layout.sizes[layer + 1], neurons_of(layout, layer, buffers.activations)
    if layout.curve:
        activate(layout.curve, active, neurons, length, buffers.by_chunk_row)
    if len(masks.of_net):
        out = neurons_of(layout, layer, buffers.values)
        drop(masks, net, layer, first, active, out, neurons, length)


@kernel
def deltas_below(
    layout: Layout,
    layer: int,
    weights: Float32Array,
    deltas: Float32Array,
    out: Float32Array,
    masks: Masks,
    net: int,
    first: int,
    length: int,
    buffers: Buffers,
) -> None:
    """From a layer's deltas, fill `out` with those of the one below, before its activation."""
    neurons, active = layout.sizes[layer], neurons_of(layout, layer - 1, buffers.activations)
    if len(masks.of_net):
        # The values after dropout have served the gradients, so their room is free.
        unmasked = neurons_of(layout, layer - 1, buffers.values)
        pass_deltas_down(layout, layer, weights, deltas, active, unmasked, length)
        drop(masks, net, layer - 1, first, unmasked, out, neurons, length)
    else:
        pass_deltas_down(layout, layer, weights, deltas, active, out, length)
    if layout.curve:
        through_curve(layout.curve, out, active, neurons, length, buffers.by_chunk_row)


@kernel
def output_deltas(
    outputs: Float32Array, targets: Float32Array, threshold: np.float32, out: Float32Array
) -> None:
    """Fill `out` with the derivatives of half the squared or Huber loss, and pad it with zeros."""
    for i in range(len(targets)):
        error = outputs[i] - targets[i]
        out[i] = np.copysign(threshold, error) if abs(error) > threshold else error
    out[len(targets) : padded(len(targets))] = 0


@kernel
def run_nets(
    layout: Layout,
    weights: Float32Array,
    features: Float32Array,
    stride: int,
    rows: IntArray,
    ends: Float32Array,
    thresholds: Float32Array,
    masks: Masks,
    gradients: Float32Array,
    buffers: Buffers,
) -> None:
    """Add to `gradients` those of half the summed loss on these rows, with `ends` as the targets.

    Without gradients, fill `ends` with the outputs. Both have a row for each net.
    """
    values, last = buffers.values, len(layout.sizes) - 2
    outputs = neurons_of(layout, last, buffers.activations)
    for first in range(0, len(rows), CHUNK):
        chunk = rows[first : first + CHUNK]
        columns, length = gather(layout, features, stride, chunk, values), padded(len(chunk))
        if layout.bfloat16:
            pair_inputs(values, len(columns), length, buffers)
        for net in range(len(weights)):
            own, own_ends = weights[net], ends[min(net, len(ends) - 1), first : first + len(chunk)]
            for layer in range(last + 1):
                below = values[layout.rows[layer] * STRIDE :]
                out = neurons_of(layout, layer, buffers.activations)
                slope = np.float32(1) if layer == last else layout.slope
                multiply(layout, layer, own, columns, below, out, length, slope, buffers)
                if layer < last:
                    finish_layer(layout, layer, masks, net, first, length, buffers)
            if not len(gradients):
                for i in range(len(chunk)):
                    own_ends[i] = outputs[i]
                continue
            deltas = neurons_of(layout, last, buffers.deltas)
            output_deltas(outputs, own_ends, thresholds[net], deltas)
            for layer in range(last, -1, -1):
                below, to = values[layout.rows[layer] * STRIDE :], gradients[net]
                add_weight_gradients(layout, layer, to, columns, below, deltas, length, buffers)
                if layer:
                    out = neurons_of(layout, layer - 1, buffers.deltas)
                    deltas_below(
                        layout, layer, own, deltas, out, masks, net, first, length, buffers
                    )
                    deltas = out
