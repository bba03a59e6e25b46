"""A stack that is being trained: its gradients, and Adam with each net's own settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hyperlens.common.arrays import BoolArray
from hyperlens.common.digests import derive_seed
from hyperlens.models.network.adam import adam
from hyperlens.models.network.dropout import Draws
from hyperlens.models.network.gradients import BatchLoss
from hyperlens.models.network.objectives import Examples, Objective
from hyperlens.models.network.stack import TRAINABLE, Architecture, Tensors, select_nets

_BETAS = (0.9, 0.999)
_EPSILON = 1e-8


@dataclass(frozen=True)
class Net:
    """One net's seed and training settings. Its weights are in the stack's tensors."""

    seed: int
    learning_rate: float
    l1: float
    l2: float
    dropout: float
    threshold: float  # Huber's; infinite for squared error.
    epochs: int
    patience: int
    tolerance: float = 0.0  # A smaller improvement counts against the patience.


class Trainer:
    """Adam on a stack: the nets that still train, with their optimiser state.

    It works on a copy of `initial_weights`.
    """

    def __init__(
        self,
        architecture: Architecture,
        nets: Sequence[Net],
        initial_weights: Tensors,
        memory_budget: int,
    ) -> None:
        self.architecture, self.nets, self.memory_budget = architecture, list(nets), memory_budget
        self.tensors = {key: tensor.clone() for key, tensor in initial_weights.items()}
        self.device = initial_weights["bias", 0].device
        self.net_indices = torch.arange(len(nets), device=self.device)  # Their places at the start.
        self.gradients, self.momenta, self.mean_squares = (
            {key: torch.zeros_like(t) for key, t in self.tensors.items() if key[0] in TRAINABLE}
            for _ in range(3)
        )
        self._draws = {
            net.seed: Draws(derive_seed(net.seed, "dropout"), self.device)
            for net in nets
            if net.dropout
        }
        self.steps = 0
        self._read_settings()

    def keep(self, mask: BoolArray) -> None:
        """Keep the nets where `mask` is true, and drop the others."""
        if mask.all():
            return
        index = torch.from_numpy(np.flatnonzero(mask))
        self.nets = [net for net, stays in zip(self.nets, mask, strict=True) if stays]
        self.net_indices = self.net_indices[index]
        self.tensors, self.gradients, self.momenta, self.mean_squares = (
            select_nets(group, index)
            for group in (self.tensors, self.gradients, self.momenta, self.mean_squares)
        )
        self._read_settings()

    def _read_settings(self) -> None:
        def per_net(name: str) -> Tensor:
            values = [getattr(net, name) for net in self.nets]
            return torch.tensor(values, device=self.device).view(-1, 1, 1)

        self.learning_rate = per_net("learning_rate")
        self.l1, self.l2 = per_net("l1"), per_net("l2")
        self.threshold = per_net("threshold")

    def compute_gradients(self, examples: Examples, batch: Tensor, objective: Objective) -> None:
        """Set `gradients` to those of the batch's mean loss and the penalties.

        `batch` holds row numbers, on the device of the features.
        """
        for gradient in self.gradients.values():
            gradient.zero_()
        # Nets without dropout have faster ways, and take them whatever their neighbours do.
        for dropout in {bool(net.dropout) for net in self.nets}:
            places = [i for i, net in enumerate(self.nets) if bool(net.dropout) == dropout]
            whole = len(places) == len(self.nets)
            index = slice(None) if whole else torch.tensor(places)
            tensors, gradients = (
                select_nets(self.tensors, index),
                select_nets(self.gradients, index),
            )
            loss = BatchLoss(
                examples,
                batch,
                objective,
                self.net_indices[index],
                self.threshold[index],
                self.memory_budget,
                [(self.nets[i].dropout, self._draws[self.nets[i].seed]) for i in places]
                if dropout
                else None,
            )
            loss.add_gradients(self.architecture, tensors, gradients)
            for key in () if whole else gradients:
                self.gradients[key][index] = gradients[key]
            for key in () if whole else tensors.keys() - gradients.keys():  # Running moments.
                self.tensors[key][index] = tensors[key]
        for key, gradient in self.gradients.items():
            gradient.mul_(2 / len(batch))
            if key[0] == "weight":
                tensor = self.tensors[key]
                gradient.addcmul_(tensor.sign(), self.l1).addcmul_(tensor, self.l2, value=2)

    def step(self, examples: Examples, batch: Tensor, objective: Objective) -> None:
        """Take one Adam step on the rows in `batch`."""
        self.compute_gradients(examples, batch, objective)
        self.steps += 1
        correction1, correction2 = (1 - beta**self.steps for beta in _BETAS)
        step_size = self.learning_rate / -correction1
        constants = 1 - _BETAS[0], _BETAS[1], 1 - _BETAS[1], correction2**0.5, _EPSILON
        for key, gradient in self.gradients.items():
            tensor = self.tensors[key]
            momentum, mean_square = self.momenta[key], self.mean_squares[key]
            if self.device.type == "cpu":
                arrays = [
                    t.view(len(t), -1).numpy() for t in (tensor, gradient, momentum, mean_square)
                ]
                adam(tuple(arrays), step_size.view(-1).numpy(), np.array(constants, np.float32))
                continue
            momentum.lerp_(gradient, 1 - _BETAS[0])
            mean_square.mul_(_BETAS[1]).addcmul_(gradient, gradient, value=1 - _BETAS[1])
            tensor.addcdiv_(
                momentum * step_size, mean_square.sqrt().div_(correction2**0.5).add_(_EPSILON)
            )
