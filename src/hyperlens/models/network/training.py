"""The one training loop: Adam on a stack, each net with its own settings and its own stopping."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hyperlens.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.digests import derive_seed
from hyperlens.models.network.devices import GPU_ROWS, activation_room, on_device, piece_rows
from hyperlens.models.network.stack import (
    TRAINED,
    Architecture,
    Tensors,
    Trace,
    backward,
    forward,
    initialise,
    take,
)
from hyperlens.models.protocol import Sample, Workspace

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


@dataclass(frozen=True)
class Trained:
    tensors: Tensors  # Each net at its best epoch; NaN if it never had a finite loss.
    best_epoch: IntArray


# Told the epoch, each net's best validation MSE and which still train; returns those to give up.
Watcher = Callable[[int, FloatArray, BoolArray], BoolArray]


def shuffled(seed: int, epoch: int, rows: int) -> IntArray:
    return np.random.default_rng([seed, epoch]).permutation(rows)


def train(
    architecture: Architecture,
    nets: Sequence[Net],
    batch_size: int,
    sample: Sample,
    workspace: Workspace,
    watch: Watcher | None = None,
) -> Trained:
    features, returns, held_features, held_returns = (
        on_device(array, workspace)
        for rows in (sample.train, sample.validation)
        for array in (rows.features, rows.returns)
    )
    device, room = workspace.device, activation_room(workspace)
    stack = Learning(architecture, nets, device, room)
    best = {key: torch.full_like(tensor, torch.nan) for key, tensor in stack.tensors.items()}
    best_mse, best_epoch = np.full(len(nets), np.inf), np.zeros(len(nets), np.int64)
    epochs, patience = np.array([(net.epochs, net.patience) for net in nets]).T
    running, epoch = np.ones(len(nets), bool), 0
    while running.any():
        epoch += 1
        order = torch.from_numpy(shuffled(sample.seed, epoch, len(returns))).to(device)
        for batch in order.split(batch_size):
            stack.step(features, returns, batch)
        mse = np.full(len(nets), np.inf)
        mse[running] = _mse(architecture, stack.tensors, held_features, held_returns, room)
        improved = mse < best_mse
        best_mse[improved], best_epoch[improved] = mse[improved], epoch
        into, out_of = (torch.from_numpy(np.flatnonzero(m)) for m in (improved, improved[running]))
        for key, tensor in stack.tensors.items():
            best[key][into] = tensor[out_of]
        going_on = running & (epoch < epochs) & (epoch - best_epoch < patience)
        if watch is not None:
            going_on &= ~watch(epoch, best_mse, going_on)
        stack.keep(going_on[running])
        running = going_on
    return Trained(best, best_epoch)


def predict(architecture: Architecture, tensors: Tensors, features: Tensor, room: int) -> Tensor:
    """Shaped (nets, rows)."""
    rows = piece_rows(features.device)
    outputs = features.new_empty(len(tensors["bias", 0]), len(features))
    for nets in _blocks(architecture, len(outputs), rows, room):
        block = take(tensors, nets)
        for first in range(0, len(features), rows):
            piece = features[first : first + rows].contiguous()
            outputs[nets, first : first + rows] = forward(architecture, block, piece)[:, 0]
    return outputs


def _mse(
    architecture: Architecture, tensors: Tensors, features: Tensor, returns: Tensor, room: int
) -> Array:
    total = torch.zeros(len(tensors["bias", 0]), dtype=torch.float64, device=features.device)
    for some, actual in zip(features.split(GPU_ROWS), returns.split(GPU_ROWS), strict=True):
        total += predict(architecture, tensors, some, room).sub_(actual).double().square_().sum(1)
    return (total / len(returns)).cpu().numpy()


def _blocks(architecture: Architecture, nets: int, rows: int, room: int) -> Iterator[slice]:
    size = max(1, room // (rows * max(architecture.widths)))
    return (slice(first, first + size) for first in range(0, nets, size))


class Learning:
    """The nets that still train, with their optimiser state."""

    def __init__(
        self, architecture: Architecture, nets: Sequence[Net], device: str, room: int
    ) -> None:
        self.architecture, self.nets, self.device = architecture, list(nets), device
        self.room = room
        start = initialise(architecture, [net.seed for net in nets])
        self.tensors = {key: tensor.to(device) for key, tensor in start.items()}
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
        self.tensors, self.gradients, self.momenta, self.squares = (
            take(group, index)
            for group in (self.tensors, self.gradients, self.momenta, self.squares)
        )
        self._read_settings()

    def _read_settings(self) -> None:
        self.rate, self.l1, self.l2, self.threshold = (
            torch.tensor([getattr(net, name) for net in self.nets], device=self.device).view(
                -1, 1, 1
            )
            for name in ("learning_rate", "l1", "l2", "threshold")
        )

    def step(self, features: Tensor, returns: Tensor, batch: Tensor) -> None:
        architecture = self.architecture
        # Batch norm needs all rows of the batch at once.
        rows = (
            len(batch) if architecture.batch_norm else min(len(batch), piece_rows(features.device))
        )
        blocks = [
            (nets, take(self.tensors, nets), take(self.gradients, nets), self.threshold[nets])
            for nets in _blocks(architecture, len(self.nets), rows, self.room)
        ]
        for piece in batch.split(rows):
            inputs, actual = features.index_select(0, piece), returns.index_select(0, piece)
            transposed, draws = inputs.T.contiguous(), self._draw_dropout(len(piece))
            for nets, tensors, gradients, threshold in blocks:
                trace = Trace(self._masks(self.nets[nets], draws), [], [], [])
                errors = forward(architecture, tensors, inputs, trace).sub_(actual)
                slope = errors.clamp_(-threshold, threshold)
                backward(architecture, tensors, transposed, trace, slope, gradients)
        self._update(2 / len(batch))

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

    def _update(self, scale: float) -> None:
        self.steps += 1
        first, second = (1 - beta**self.steps for beta in _BETAS)
        rate = self.rate / -first
        for key, gradient in self.gradients.items():
            tensor, momentum, square = self.tensors[key], self.momenta[key], self.squares[key]
            gradient.mul_(scale)
            if key[0] == "weight":
                gradient.addcmul_(tensor.sign(), self.l1).addcmul_(tensor, self.l2, value=2)
            momentum.lerp_(gradient, 1 - _BETAS[0])
            square.mul_(_BETAS[1]).addcmul_(gradient, gradient, value=1 - _BETAS[1])
            tensor.addcdiv_(momentum * rate, square.sqrt().div_(second**0.5).add_(_EPSILON))
            gradient.zero_()
