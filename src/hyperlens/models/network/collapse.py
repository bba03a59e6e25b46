"""A linear net is one layer, the product of its own. Rows pass through only that."""

from dataclasses import replace

import torch
from torch import Tensor

from hyperlens.models.network.stack import Architecture, Tensors


def is_linear(architecture: Architecture) -> bool:
    """Whether such nets, without dropout, are linear in their inputs and can be collapsed."""
    has_layers = bool(architecture.widths) and not architecture.batch_norm
    return architecture.activation == "linear" and has_layers


class Collapsed:
    """Linear nets as nets of no hidden layer."""

    def __init__(self, architecture: Architecture, tensors: Tensors) -> None:
        self.architecture = replace(architecture, widths=(), bfloat16=False)
        self._whole = tensors
        product = torch.ones_like(tensors["bias", len(architecture.widths)])
        bias = torch.zeros_like(product)
        self._slopes: list[Tensor] = []  # Of the output in each layer's neurons.
        for layer in reversed(range(len(architecture.widths) + 1)):
            self._slopes.insert(0, product.mT)
            bias += product @ tensors["bias", layer]
            product = product @ tensors["weight", layer]
        self.tensors: Tensors = {("weight", 0): product, ("bias", 0): bias}

    def add_gradients(self, collapsed: Tensors, to: Tensors) -> None:
        """Add to `to` the gradients in every layer that those of the one layer imply."""
        # Sums over rows, weighted by the loss's derivative: of each layer's inputs, and of 1.
        inputs: Tensor = collapsed["weight", 0]
        ones = collapsed["bias", 0]
        for layer, slopes in enumerate(self._slopes):
            to["weight", layer].addcmul_(slopes, inputs)
            to["bias", layer].addcmul_(slopes, ones)
            inputs = inputs @ self._whole["weight", layer].mT + ones * self._whole["bias", layer].mT
