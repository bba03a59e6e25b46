"""The gradients of a batch's loss, by the fastest way that its nets allow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from hyperlens.models.network.collapse import Collapsed, is_linear
from hyperlens.models.network.devices import chunk_rows
from hyperlens.models.network.dropout import Draws, Dropout
from hyperlens.models.network.fused import FusedStack, can_fuse
from hyperlens.models.network.objectives import SQUARED_ERROR, Examples, Objective
from hyperlens.models.network.stack import (
    Architecture,
    ForwardCache,
    Tensors,
    backward,
    forward,
    select_nets,
)


def net_blocks(
    architecture: Architecture, nets: int, rows: int, memory_budget: int
) -> Iterator[slice]:
    """Slices of a stack's nets, each as many as the memory budget allows, and at least one."""
    size = max(1, memory_budget // (rows * max(architecture.widths, default=1)))
    return (slice(first, first + size) for first in range(0, nets, size))


@dataclass(frozen=True)
class BatchLoss:
    """Half the summed loss of some of a stack's nets on a batch."""

    examples: Examples
    batch: Tensor  # Row numbers, on the device of the features.
    objective: Objective
    net_indices: Tensor  # Their rows of the targets, if each net has its own.
    thresholds: Tensor
    memory_budget: int
    dropout: Dropout | None

    def add_gradients(self, architecture: Architecture, tensors: Tensors, to: Tensors) -> None:
        """Add its gradients in these tensors to `to`."""
        plain, device = self.dropout is None, self.thresholds.device
        if plain and is_linear(architecture):
            collapsed = Collapsed(architecture, tensors)
            gradients = {key: torch.zeros_like(t) for key, t in collapsed.tensors.items()}
            self.add_gradients(collapsed.architecture, collapsed.tensors, gradients)
            collapsed.add_gradients(gradients, to)
        elif self.objective is SQUARED_ERROR and can_fuse(device):
            stack = FusedStack(architecture, tensors, self.examples.features)
            stack.add_gradients(self.batch, self._targets, self.thresholds, self.dropout, to)
        else:
            self._add_by_layers(architecture, tensors, to)

    def _targets(self, rows: Tensor) -> Tensor:
        targets = self.examples.targets(rows)
        return targets if targets.dim() == 1 else targets[self.net_indices]

    def _add_by_layers(self, architecture: Architecture, tensors: Tensors, to: Tensors) -> None:
        batch, device = self.batch, self.thresholds.device
        # Batch norm needs all rows of the batch at once.
        rows = len(batch) if architecture.batch_norm else min(len(batch), chunk_rows(device))
        blocks = [
            (nets, select_nets(tensors, nets), select_nets(to, nets), self.thresholds[nets])
            for nets in net_blocks(architecture, len(self.thresholds), rows, self.memory_budget)
        ]
        for chunk in batch.split(rows):
            inputs = self.examples.features.index_select(0, chunk).to(device)
            targets, inputs_t = self._targets(chunk.to(device)), inputs.T.contiguous()
            shape = sum(architecture.widths), len(chunk)
            draws = {
                source: torch.rand(shape, generator=source.generator, device=device)
                for source in {source for _, source in self.dropout or ()}
            }
            for nets, block, gradients, thresholds in blocks:
                cache = ForwardCache(self._masks(architecture, nets, draws), [], [], [])
                outputs = forward(architecture, block, inputs, cache)
                net_targets = targets if targets.dim() == 1 else targets[nets, None]
                grad = self.objective.half_gradient(outputs, net_targets, thresholds)
                backward(architecture, block, inputs_t, cache, grad, gradients)

    def _masks(
        self, architecture: Architecture, nets: slice, draws: dict[Draws, Tensor]
    ) -> Sequence[Tensor] | None:
        if self.dropout is None:
            return None
        masks = [(draws[source] >= rate) / (1 - rate) for rate, source in self.dropout[nets]]
        return tuple(torch.stack(masks).split(list(architecture.widths), 1))
