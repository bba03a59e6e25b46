"""What a stack is fitted to, and by which loss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hyperlens.models.network.devices import feature_rows, on_device
from hyperlens.models.protocol import Rows, Workspace

_MIN_VARIANCE = 1e-8


@dataclass(frozen=True)
class Examples:
    """Rows of features, and a way to look up their targets."""

    features: Tensor  # On the device, or on the host if they are streamed to it.
    # From row numbers, the targets: shaped (rows,), or (nets, rows) if each net has its own.
    targets: Callable[[Tensor], Tensor]


def make_examples(features: Tensor, targets: Tensor) -> Examples:
    """Examples whose targets are a tensor, with the rows along its last axis."""
    return Examples(features, lambda rows: targets.index_select(-1, rows))


def return_examples(rows: Rows, workspace: Workspace) -> Examples:
    """The rows as examples on the workspace's device, with their returns as the targets."""
    return make_examples(feature_rows(rows.features, workspace), on_device(rows.returns, workspace))


class Objective(NamedTuple):
    """A loss and half of its gradient, as functions of outputs and targets.

    Both may overwrite the outputs.
    """

    loss: Callable[[Tensor, Tensor], Tensor]  # On which training stops.
    half_gradient: Callable[[Tensor, Tensor, Tensor], Tensor]  # Also told Huber's thresholds.


SQUARED_ERROR = Objective(
    lambda outputs, returns: outputs.sub_(returns).double().square_(),
    lambda outputs, returns, threshold: outputs.sub_(returns).clamp_(-threshold, threshold),
)


def variance_of(outputs: Tensor) -> Tensor:
    """The variances that a variance net's outputs stand for: their softplus, kept above zero."""
    return torch.nn.functional.softplus(outputs).add_(_MIN_VARIANCE)


def _gaussian_loss(outputs: Tensor, squares: Tensor) -> Tensor:
    variance = variance_of(outputs).double()
    return (variance.log() + squares / variance) / 2


def _gaussian_half_gradient(outputs: Tensor, squares: Tensor, threshold: Tensor) -> Tensor:
    variance = variance_of(outputs)
    return outputs.sigmoid_().div_(4 * variance).mul_(1 - squares / variance)


# Ma and Yan's Eq. 6. The targets are squared residuals.
GAUSSIAN = Objective(_gaussian_loss, _gaussian_half_gradient)
