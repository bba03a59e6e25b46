"""The one training loop: epochs on a stack, each net with its own stopping."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.models.network.devices import GPU_ROWS, piece_rows
from hyperlens.models.network.objectives import SQUARED_ERROR, Examples, Objective
from hyperlens.models.network.stack import Architecture, Tensors, forward, take
from hyperlens.models.network.trainer import Learning, Net, blocks


@dataclass(frozen=True)
class Lesson:
    examples: Examples
    held_out: Examples | None  # Without them, each net trains for all of its epochs.
    batch_size: int | str  # Rows, or "full".
    seed: int
    objective: Objective = SQUARED_ERROR
    start_may_win: bool = False  # Whether no training at all can be the best.


@dataclass(frozen=True)
class Trained:
    tensors: Tensors  # Each net at its best epoch; NaN if it never had a finite loss.
    best_epoch: IntArray


# Told the epoch, each net's best validation loss and which still train; returns those to give up.
Watcher = Callable[[int, FloatArray, BoolArray], BoolArray]


def shuffled(seed: int, epoch: int, rows: int) -> IntArray:
    return np.random.default_rng([seed, epoch]).permutation(rows)


def train(
    architecture: Architecture,
    nets: Sequence[Net],
    start: Tensors,
    lesson: Lesson,
    room: int,
    watch: Watcher | None = None,
) -> Trained:
    stack, rows = Learning(architecture, nets, start, room), len(lesson.examples.features)
    batch_size = lesson.batch_size if isinstance(lesson.batch_size, int) else rows
    best = {key: torch.full_like(tensor, torch.nan) for key, tensor in start.items()}
    best_loss = np.full(len(nets), np.inf)
    best_epoch, stalled = np.zeros((2, len(nets)), np.int64)
    epochs, patience, tolerance = np.array([(n.epochs, n.patience, n.tolerance) for n in nets]).T
    running = np.ones(len(nets), bool)
    epoch = -1 if lesson.start_may_win or lesson.held_out is None else 0
    while running.any():
        epoch += 1
        if epoch:
            order = torch.from_numpy(shuffled(lesson.seed, epoch, rows)).to(stack.device)
            for batch in order.split(batch_size):
                stack.step(lesson.examples, batch, lesson.objective)
        if lesson.held_out is None:
            improved = running & (epoch == epochs)
        else:
            loss = np.full(len(nets), np.inf)
            loss[running] = _mean_loss(stack, lesson.held_out, lesson.objective)
            stalled = np.where(loss < best_loss - tolerance, 0, stalled + 1)
            improved = loss < best_loss
            best_loss[improved] = loss[improved]
        best_epoch[improved] = epoch
        into, out_of = (torch.from_numpy(np.flatnonzero(m)) for m in (improved, improved[running]))
        for key, tensor in stack.tensors.items():
            best[key][into] = tensor[out_of]
        going_on = running & (epoch < epochs) & (stalled < patience)
        if watch is not None:
            going_on &= ~watch(epoch, best_loss, going_on)
        stack.keep(going_on[running])
        running = going_on
    return Trained(best, best_epoch)


def predict(architecture: Architecture, tensors: Tensors, features: Tensor, room: int) -> Tensor:
    """Shaped (nets, rows)."""
    rows = max(1, min(piece_rows(features.device), len(features)))
    outputs = features.new_empty(len(tensors["bias", 0]), len(features))
    for nets in blocks(architecture, len(outputs), rows, room):
        block = take(tensors, nets)
        for first in range(0, len(features), rows):
            piece = features[first : first + rows].contiguous()
            outputs[nets, first : first + rows] = forward(architecture, block, piece)[:, 0]
    return outputs


def _mean_loss(stack: Learning, held_out: Examples, objective: Objective) -> Array:
    total = torch.zeros(len(stack.nets), dtype=torch.float64, device=stack.device)
    numbers = torch.arange(len(held_out.features), device=stack.device)
    for some, rows in zip(held_out.features.split(GPU_ROWS), numbers.split(GPU_ROWS), strict=True):
        outputs = predict(stack.architecture, stack.tensors, some, stack.room)
        targets = held_out.targets(rows)
        own = targets if targets.dim() == 1 else targets[stack.numbers]
        total += objective.loss(outputs, own).sum(1)
    return (total / len(numbers)).cpu().numpy()
