"""Stacks on a CPU, through the kernels of `passes` and `batch_norm`.

Rows are sorted by industry, so a chunk has few of the dummies and the first layer reads only their
weights. Each net is computed on its own, so no bit of it depends on the rest of its stack.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Float32Array, IntArray
from hyperlens.models.network import batch_norm
from hyperlens.models.network.activations import CURVES
from hyperlens.models.network.chunks import CHUNK, SPARE, STRIDE, Buffers, Layout, industries
from hyperlens.models.network.devices import CPU_ROWS
from hyperlens.models.network.dropout import NO_MASKS, Dropout, Masks, draw_masks
from hyperlens.models.network.operations import LEAK
from hyperlens.models.network.passes import run_nets
from hyperlens.models.network.products import LANES, NEURONS
from hyperlens.models.network.stack import Architecture, Tensors, track_moments

_SLOPES = {"relu": 0.0, "leaky": LEAK}
_ROWS_AT_ONCE = 24_576
_MASKED_ROWS_AT_ONCE = 24 * CPU_ROWS  # Masks are drawn for `CPU_ROWS` at a time.
_NO_GRADIENTS = np.empty((0, 0), np.float32)


def can_fuse(device: torch.device) -> bool:
    """Whether the kernels compute nets on this device."""
    return device.type == "cpu"


class FusedStack:
    """A stack's weights as the kernels read them, and the features that they are applied to."""

    def __init__(self, architecture: Architecture, tensors: Tensors, features: Tensor) -> None:
        sizes = np.array([architecture.inputs, *architecture.widths, 1])
        self._tensors, self._widths = tensors, architecture.widths
        self._normalised_layers = len(architecture.widths) if architecture.batch_norm else 0
        self._layout = Layout(
            sizes,
            np.append(0, np.cumsum((sizes[:-1] + 1) * sizes[1:])),
            np.append(0, np.cumsum(sizes[:-1] + SPARE)),
            architecture.dummies,
            np.float32(_SLOPES.get(architecture.activation, 1)),
            CURVES.get(architecture.activation, 0),
            architecture.bfloat16,
        )
        length = self._layout.matrices[-1] + NEURONS * (sizes.max() + 1)
        self._weights = np.zeros((len(tensors["bias", 0]), length), np.float32)
        for key, part in self._parts_of(self._weights):
            part[:] = tensors[key].numpy()
        # Flat, so that one compiled kernel serves the panel and any leading columns of it.
        features = features if features.stride(1) == 1 else features.contiguous()
        self._stride, self._rows = features.stride(0), len(features)
        length = max((len(features) - 1) * self._stride + features.shape[1], 0) * bool(self._rows)
        self._features = features.as_strided((length,), (1,)).numpy()

    def outputs(self) -> Tensor:
        """The outputs of nets without batch norm for all rows, shaped (nets, rows)."""
        outputs = np.empty((len(self._weights), self._rows), np.float32)
        unused = np.empty(len(outputs), np.float32)
        for first in range(0, self._rows, _ROWS_AT_ONCE):
            rows = first + self._order(np.arange(first, min(first + _ROWS_AT_ONCE, self._rows)))
            ends = np.empty((len(outputs), len(rows)), np.float32)
            self._in_threads(partial(self._run, rows, ends, unused, NO_MASKS, _NO_GRADIENTS))
            outputs[:, rows] = ends
        return torch.from_numpy(outputs)

    def add_gradients(
        self,
        batch: Tensor,
        targets: Callable[[Tensor], Tensor],
        thresholds: Tensor,
        dropout: Dropout | None,
        to: Tensors,
    ) -> None:
        """Add to `to` the gradients of half the batch's summed squared or Huber loss."""
        gradients, limits = np.zeros_like(self._weights), thresholds.numpy().reshape(-1)
        size, drawn = _MASKED_ROWS_AT_ONCE if dropout else _ROWS_AT_ONCE, CPU_ROWS
        if self._normalised_layers:
            size = drawn = len(batch)
        for first in range(0, len(batch), size):
            unsorted = batch.numpy()[first : first + size]
            rows = unsorted[order := self._order(unsorted)]
            ends = np.ascontiguousarray(np.atleast_2d(targets(torch.from_numpy(rows)).numpy()))
            masks = NO_MASKS
            if dropout and self._widths:
                masks = draw_masks(dropout, self._widths, order, drawn)
            if self._normalised_layers:
                self._run_normalised(rows, ends, limits, masks, gradients, to)
            else:
                self._in_threads(partial(self._run, rows, ends, limits, masks, gradients))
        for key, part in self._parts_of(gradients):
            to[key].numpy()[:] += part

    def _parts_of(self, flat: Float32Array) -> Iterator[tuple[tuple[str, int], Float32Array]]:
        """Each tensor's view of the kernels' weights. A normalised layer has no bias there."""
        for layer, neurons in enumerate(self._layout.sizes[1:]):
            span = slice(*self._layout.matrices[layer : layer + 2])
            matrix = flat[:, span].reshape(len(flat), neurons, -1)
            yield ("weight", layer), matrix[..., 1:]
            if layer >= self._normalised_layers:
                yield ("bias", layer), matrix[..., :1]

    def _order(self, rows: IntArray) -> IntArray:
        """The order that sorts these rows by industry."""
        width, dummies = self._layout.sizes[0], self._layout.dummies
        keys = industries(self._features, self._stride, rows, width - dummies, width)
        return np.argsort(keys, kind="stable")

    def _run(
        self,
        rows: IntArray,
        ends: Float32Array,
        thresholds: Float32Array,
        masks: Masks,
        gradients: Float32Array,
        nets: slice,
    ) -> None:
        own_ends = ends[nets] if len(ends) == len(self._weights) else ends
        run_nets(
            self._layout, self._weights[nets], self._features, self._stride, rows, own_ends,
            thresholds[nets], masks.of_nets(nets), gradients[nets], _buffers(self._layout, masks),
        )  # fmt: skip

    def _run_normalised(
        self,
        rows: IntArray,
        ends: Float32Array,
        thresholds: Float32Array,
        masks: Masks,
        gradients: Float32Array,
        to: Tensors,
    ) -> None:
        layout, chunks = self._layout, -(-len(rows) // CHUNK)
        batch = batch_norm.Batch(
            _aligned(chunks, layout.rows[1] * STRIDE),
            np.empty((chunks, 1 + layout.sizes[0]), np.int64),
            np.empty(chunks, np.int64),
        )
        batch_norm.gather_batch(layout, self._features, self._stride, rows, batch)
        norms = np.zeros((len(self._weights), 6, sum(self._widths)))
        by_layer = np.split(norms[..., None], np.cumsum(self._widths[:-1], dtype=int), axis=2)
        for layer, own in enumerate(by_layer):
            own[:, batch_norm.GAIN] = self._tensors["gain", layer].numpy()
            own[:, batch_norm.SHIFT] = self._tensors["bias", layer].numpy()

        def run(nets: slice) -> None:
            shape = chunks, (layout.rows[-1] - layout.rows[1] + SPARE) * STRIDE
            kept, buffers = (
                batch_norm.Kept(_aligned(*shape), _aligned(*shape)),
                _buffers(layout, masks),
            )
            for net in range(len(norms))[nets]:
                batch_norm.run_normalised_net(
                    layout, self._weights[net], norms[net], batch, ends[min(net, len(ends) - 1)],
                    thresholds[net], masks, net, gradients[net], kept, buffers,
                )  # fmt: skip

        self._in_threads(run)
        for layer, found in enumerate(torch.from_numpy(each).float() for each in by_layer):
            to["gain", layer].add_(found[:, batch_norm.GAIN_GRADIENT])
            to["bias", layer].add_(found[:, batch_norm.SHIFT_GRADIENT])
            mean, variance = found[:, batch_norm.MEAN], found[:, batch_norm.VARIANCE]
            track_moments(self._tensors, layer, mean, variance, len(rows))

    def _in_threads(self, run: Callable[[slice], None]) -> None:
        """Share the nets among torch's threads."""
        count = len(self._weights)
        size = -(-count // torch.get_num_threads())
        if size == count:
            run(slice(None))
            return
        # Flushing denormals is a setting of each thread.
        with ThreadPoolExecutor(None, "nets", torch.set_flush_denormal, (True,)) as pool:
            list(pool.map(run, (slice(first, first + size) for first in range(0, count, size))))


def _buffers(layout: Layout, masks: Masks) -> Buffers:
    inputs, neurons = layout.sizes[:2] + SPARE
    values, deltas = (_aligned((layout.rows[-1] + SPARE) * STRIDE) for _ in range(2))
    values.reshape(-1, STRIDE)[layout.rows] = 1
    activations = _aligned(len(values)) if len(masks.of_net) else values
    small = map(_aligned, (neurons * inputs, LANES, 2 * STRIDE))
    pairs = (_aligned(layout.bfloat16 * rows * STRIDE) for rows in (inputs, inputs, neurons))
    return Buffers(values, activations, deltas, *small, *pairs)


def _aligned(*shape: int) -> Float32Array:
    return np.asarray(torch.empty(*map(int, shape)).numpy())  # At the start of a cache line.
