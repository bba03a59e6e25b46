"""A stack that is being trained: its gradients, and Adam with each net's own settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import BoolArray
from hyperlens.common.digests import derive_seed
from hyperlens.models.network.devices import piece_rows
from hyperlens.models.network.objectives import Examples, Objective
from hyperlens.models.network.stack import (
    TRAINED,
    Architecture,
    Tensors,
    Trace,
    backward,
    forward,
    take,
)

_BETAS = (0.9, 0.999)
_EPSILON = 1e-8


@dataclass(frozen=True)
class Net:
    seed: int
    learning_rate: float
    l1: float
    l2: float
    dropout: float
    threshold: float  # Huber's; infinite for squared error.
    epochs: int
    patience: int
    tolerance: float = 0.0  # A smaller improvement counts against the patience.


def blocks(architecture: Architecture, nets: int, rows: int, room: int) -> Iterator[slice]:
    size = max(1, room // (rows * max(architecture.widths)))
    return (slice(first, first + size) for first in range(0, nets, size))


class Learning:
    """The nets that still train, with their optimiser state. It works on a copy of `start`."""

    def __init__(
        self, architecture: Architecture, nets: Sequence[Net], start: Tensors, room: int
    ) -> None:
        self.architecture, self.nets, self.room = architecture, list(nets), room
        self.tensors = {key: tensor.clone() for key, tensor in start.items()}
        self.device = start["bias", 0].device
        self.numbers = torch.arange(len(nets), device=self.device)  # Their places at the start.
        self.gradients, self.momenta, self.squares = (
            {key: torch.zeros_like(t) for key, t in self.tensors.items() if key[0] in TRAINED}
            for _ in range(3)
        )
        self.noise = {
            net.seed: torch.Generator().manual_seed(derive_seed(net.seed, "dropout"))
            for net in nets
            if net.dropout
        }
        self.steps = 0
        self._read_settings()

    def keep(self, kept: BoolArray) -> None:
        if kept.all():
            return
        index = torch.from_numpy(np.flatnonzero(kept))
        self.nets = [net for net, stays in zip(self.nets, kept, strict=True) if stays]
        self.numbers = self.numbers[index]
        self.tensors, self.gradients, self.momenta, self.squares = (
            take(group, index)
            for group in (self.tensors, self.gradients, self.momenta, self.squares)
        )
        self._read_settings()

    def _read_settings(self) -> None:
        def each(name: str) -> Tensor:
            values = [getattr(net, name) for net in self.nets]
            return torch.tensor(values, device=self.device).view(-1, 1, 1)

        self.rate, self.l1, self.l2 = each("learning_rate"), each("l1"), each("l2")
        self.threshold = each("threshold")

    def differentiate(self, examples: Examples, batch: Tensor, objective: Objective) -> None:
        """Set `gradients` to those of the batch's mean loss and the penalties."""
        architecture = self.architecture
        # Batch norm needs all rows of the batch at once.
        rows = len(batch) if architecture.batch_norm else min(len(batch), piece_rows(self.device))
        for gradient in self.gradients.values():
            gradient.zero_()
        parts = [
            (nets, take(self.tensors, nets), take(self.gradients, nets), self.threshold[nets])
            for nets in blocks(architecture, len(self.nets), rows, self.room)
        ]
        for piece in batch.split(rows):
            inputs, targets = examples.features.index_select(0, piece), examples.targets(piece)
            transposed, draws = inputs.T.contiguous(), self._draw_dropout(len(piece))
            for nets, tensors, gradients, threshold in parts:
                trace = Trace(self._masks(self.nets[nets], draws), [], [], [])
                outputs = forward(architecture, tensors, inputs, trace)
                own = targets if targets.dim() == 1 else targets[self.numbers[nets]][:, None]
                slope = objective.half_slope(outputs, own, threshold)
                backward(architecture, tensors, transposed, trace, slope, gradients)
        for key, gradient in self.gradients.items():
            gradient.mul_(2 / len(batch))
            if key[0] == "weight":
                tensor = self.tensors[key]
                gradient.addcmul_(tensor.sign(), self.l1).addcmul_(tensor, self.l2, value=2)

    def step(self, examples: Examples, batch: Tensor, objective: Objective) -> None:
        self.differentiate(examples, batch, objective)
        self.steps += 1
        first, second = (1 - beta**self.steps for beta in _BETAS)
        rate = self.rate / -first
        for key, gradient in self.gradients.items():
            tensor, momentum, square = self.tensors[key], self.momenta[key], self.squares[key]
            momentum.lerp_(gradient, 1 - _BETAS[0])
            square.mul_(_BETAS[1]).addcmul_(gradient, gradient, value=1 - _BETAS[1])
            tensor.addcdiv_(momentum * rate, square.sqrt().div_(second**0.5).add_(_EPSILON))

    def _draw_dropout(self, rows: int) -> dict[int, Tensor]:
        """One draw per seed, so that masks depend on neither its neighbours nor the device."""
        units = sum(self.architecture.widths)
        return {
            seed: torch.rand(units, rows, generator=self.noise[seed]).to(self.device)
            for seed in {net.seed for net in self.nets if net.dropout}
        }

    def _masks(self, nets: list[Net], draws: dict[int, Tensor]) -> Sequence[Tensor] | None:
        if not any(net.dropout for net in nets):
            return None
        any_draw = next(iter(draws.values()))  # At a rate of 0, every draw keeps every unit.
        masks = [(draws.get(n.seed, any_draw) >= n.dropout) / (1 - n.dropout) for n in nets]
        return tuple(torch.stack(masks).split(list(self.architecture.widths), 1))
