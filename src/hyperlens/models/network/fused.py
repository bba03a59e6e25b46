"""Stacks on a CPU, through the kernels of `passes`.

Rows are sorted by industry, so a chunk has few of the dummies and the first layer reads only their
weights. Each net is computed on its own, so no bit of it depends on the rest of its stack.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Float32Array, IntArray
from hyperlens.models.network.operations import LEAK
from hyperlens.models.network.passes import SPARE, STRIDE, Buffers, Layout, industries, run_nets
from hyperlens.models.network.products import LANES, NEURONS
from hyperlens.models.network.stack import Architecture, Tensors

_SLOPES = {"relu": 0.0, "leaky": LEAK, "linear": 1.0}
_ROWS_AT_ONCE = 24_576
_NO_GRADIENTS = np.empty((0, 0), np.float32)


def can_fuse(architecture: Architecture, device: torch.device) -> bool:
    """Whether the kernels compute such nets on this device."""
    plain = architecture.activation in _SLOPES and not architecture.batch_norm
    return plain and device.type == "cpu"


class FusedStack:
    """A stack's weights as the kernels read them, and the features that they are applied to."""

    def __init__(self, architecture: Architecture, tensors: Tensors, features: Tensor) -> None:
        sizes = np.array([architecture.inputs, *architecture.widths, 1])
        self._layout = Layout(
            sizes,
            np.cumsum(np.r_[0, (sizes[:-1] + 1) * sizes[1:]]),
            np.cumsum(np.r_[0, sizes[:-1] + SPARE]),
            architecture.dummies,
            np.float32(_SLOPES[architecture.activation]),
            architecture.bfloat16,
        )
        matrices = [
            torch.cat([tensors["bias", layer], tensors["weight", layer]], 2).flatten(1)
            for layer in range(len(sizes) - 1)
        ]
        spare = torch.zeros(len(matrices[0]), NEURONS * (int(sizes.max()) + 1))
        self._weights = torch.cat([*matrices, spare], 1).numpy()
        # Flat, so that one compiled kernel serves the panel and any leading columns of it.
        features = features if features.stride(1) == 1 else features.contiguous()
        self._stride, self._rows = features.stride(0), len(features)
        length = max((len(features) - 1) * self._stride + features.shape[1], 0) * bool(self._rows)
        self._features = features.as_strided((length,), (1,)).numpy()

    def outputs(self) -> Tensor:
        """The nets' outputs for all rows, shaped (nets, rows)."""
        outputs = np.empty((len(self._weights), self._rows), np.float32)
        for rows in self._sorted(np.arange(self._rows)):
            ends = np.empty((len(outputs), len(rows)), np.float32)
            self._run(rows, ends, np.empty(len(outputs), np.float32), _NO_GRADIENTS)
            outputs[:, rows] = ends
        return torch.from_numpy(outputs)

    def add_gradients(
        self, batch: Tensor, targets: Callable[[Tensor], Tensor], thresholds: Tensor, to: Tensors
    ) -> None:
        """Add to `to` the gradients of half the batch's summed squared or Huber loss."""
        gradients, layout = np.zeros_like(self._weights), self._layout
        for rows in self._sorted(batch.numpy()):
            ends = np.ascontiguousarray(np.atleast_2d(targets(torch.from_numpy(rows)).numpy()))
            self._run(rows, ends, thresholds.numpy().reshape(-1), gradients)
        for layer, neurons in enumerate(layout.sizes[1:]):
            span = slice(*layout.matrices[layer : layer + 2])
            matrix = torch.from_numpy(gradients)[:, span].unflatten(1, (neurons, -1))
            to["bias", layer].add_(matrix[..., :1])
            to["weight", layer].add_(matrix[..., 1:])

    def _sorted(self, rows: IntArray) -> list[IntArray]:
        """The rows in parts, each in the order of industries."""
        width, dummies = self._layout.sizes[0], self._layout.dummies
        parts = [
            rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE)
        ]
        keys = (industries(self._features, self._stride, p, width - dummies, width) for p in parts)
        return [part[np.argsort(key, kind="stable")] for part, key in zip(parts, keys, strict=True)]

    def _run(
        self, rows: IntArray, ends: Float32Array, thresholds: Float32Array, gradients: Float32Array
    ) -> None:
        def run(nets: slice) -> None:
            own_ends = ends[nets] if len(ends) == len(self._weights) else ends
            run_nets(
                self._layout, self._weights[nets], self._features, self._stride, rows, own_ends,
                thresholds[nets], gradients[nets], _buffers(self._layout),
            )  # fmt: skip

        count = len(self._weights)
        size = -(-count // torch.get_num_threads())
        if size == count:
            run(slice(None))
            return
        # Flushing denormals is a setting of each thread.
        with ThreadPoolExecutor(None, "nets", torch.set_flush_denormal, (True,)) as pool:
            list(pool.map(run, (slice(first, first + size) for first in range(0, count, size))))


def _buffers(layout: Layout) -> Buffers:
    inputs, neurons = layout.sizes[:2] + SPARE
    values, deltas = (_aligned((layout.rows[-1] + SPARE) * STRIDE) for _ in range(2))
    values.reshape(-1, STRIDE)[layout.rows] = 1
    pairs = (_aligned(layout.bfloat16 * rows * STRIDE) for rows in (inputs, inputs, neurons))
    return Buffers(values, deltas, _aligned(neurons * inputs), _aligned(LANES), *pairs)


def _aligned(length: int) -> Float32Array:
    return np.asarray(torch.empty(int(length)).numpy())  # torch aligns it with the cache's lines.
