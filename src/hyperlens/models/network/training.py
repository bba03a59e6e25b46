"""The one training loop: epochs on a stack, each net with its own stopping."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray
from hyperlens.models.network.collapse import Collapsed, is_linear
from hyperlens.models.network.devices import GPU_ROWS, chunk_rows
from hyperlens.models.network.fused import FusedStack, can_fuse
from hyperlens.models.network.gradients import net_blocks
from hyperlens.models.network.objectives import SQUARED_ERROR, Examples, Objective
from hyperlens.models.network.stack import (
    Architecture,
    Tensors,
    forward,
    select_nets,
    without_batch_norm,
)
from hyperlens.models.network.trainer import Net, Trainer


@dataclass(frozen=True)
class TrainingData:
    """The examples that a stack trains and stops on, with its batch size, seed and loss."""

    train: Examples
    validation: Examples | None  # Without them, each net trains for all of its epochs.
    batch_size: int | str  # Rows, or "full".
    seed: int
    objective: Objective = SQUARED_ERROR
    validate_first: bool = False  # Whether no training at all can be the best.


@dataclass(frozen=True)
class TrainingResult:
    """Each net's best epoch, and its tensors at that epoch."""

    tensors: Tensors  # Each net at its best epoch; NaN if it never had a finite loss.
    best_epoch: IntArray


# Told the epoch, each net's best validation loss and which still train; returns those to give up.
EpochCallback = Callable[[int, FloatArray, BoolArray], BoolArray]


def epoch_order(seed: int, epoch: int, rows: int) -> IntArray:
    """The shuffled order of the training rows in one epoch."""
    return np.random.default_rng([seed, epoch]).permutation(rows)


def train(
    architecture: Architecture,
    nets: Sequence[Net],
    initial_weights: Tensors,
    data: TrainingData,
    memory_budget: int,
    on_epoch: EpochCallback | None = None,
) -> TrainingResult:
    """Train the nets from `initial_weights` until each has stopped, and keep each one's best."""
    trainer = Trainer(architecture, nets, initial_weights, memory_budget)
    rows = len(data.train.features)
    batch_size = data.batch_size if isinstance(data.batch_size, int) else rows
    best_weights = {
        key: torch.full_like(tensor, torch.nan) for key, tensor in initial_weights.items()
    }
    best_loss = np.full(len(nets), np.inf)
    best_epoch, stalled_epochs = np.zeros((2, len(nets)), np.int64)
    epochs, patience, tolerance = np.array([(n.epochs, n.patience, n.tolerance) for n in nets]).T
    running = np.ones(len(nets), bool)
    epoch = -1 if data.validate_first or data.validation is None else 0
    while running.any():
        epoch += 1
        if epoch:
            order = torch.from_numpy(epoch_order(data.seed, epoch, rows)).to(
                data.train.features.device
            )
            for batch in order.split(batch_size):
                trainer.step(data.train, batch, data.objective)
        if data.validation is None:
            improved = running & (epoch == epochs)
        else:
            loss = np.full(len(nets), np.inf)
            loss[running] = _mean_loss(trainer, data.validation, data.objective)
            stalled_epochs = np.where(loss < best_loss - tolerance, 0, stalled_epochs + 1)
            improved = loss < best_loss
            best_loss[improved] = loss[improved]
        best_epoch[improved] = epoch
        destination, source = (
            torch.from_numpy(np.flatnonzero(m)) for m in (improved, improved[running])
        )
        for key, tensor in trainer.tensors.items():
            best_weights[key][destination] = tensor[source]
        still_running = running & (epoch < epochs) & (stalled_epochs < patience)
        if on_epoch is not None:
            still_running &= ~on_epoch(epoch, best_loss, still_running)
        trainer.keep(still_running[running])
        running = still_running
    return TrainingResult(best_weights, best_epoch)


def predict(
    architecture: Architecture, tensors: Tensors, features: Tensor, memory_budget: int
) -> Tensor:
    """The nets' outputs, shaped (nets, rows), computed within the memory budget."""
    architecture, tensors = without_batch_norm(architecture, tensors)
    if is_linear(architecture):
        collapsed = Collapsed(architecture, tensors)
        architecture, tensors = collapsed.architecture, collapsed.tensors
    biases = tensors["bias", 0]
    if can_fuse(biases.device):
        return FusedStack(architecture, tensors, features).outputs()
    rows = max(1, min(chunk_rows(biases.device), len(features)))
    outputs = biases.new_empty(len(biases), len(features))
    for nets in net_blocks(architecture, len(outputs), rows, memory_budget):
        block = select_nets(tensors, nets)
        for first in range(0, len(features), rows):
            chunk = features[first : first + rows].contiguous().to(biases.device)
            outputs[nets, first : first + rows] = forward(architecture, block, chunk)[:, 0]
    return outputs


def _mean_loss(trainer: Trainer, validation: Examples, objective: Objective) -> Array:
    total = torch.zeros(len(trainer.nets), dtype=torch.float64, device=trainer.device)
    all_rows = torch.arange(len(validation.features), device=trainer.device)
    for features, rows in zip(
        validation.features.split(GPU_ROWS), all_rows.split(GPU_ROWS), strict=True
    ):
        outputs = predict(trainer.architecture, trainer.tensors, features, trainer.memory_budget)
        targets = validation.targets(rows)
        net_targets = targets if targets.dim() == 1 else targets[trainer.net_indices]
        total += objective.loss(outputs, net_targets).sum(1)
    return (total / len(all_rows)).cpu().numpy()
