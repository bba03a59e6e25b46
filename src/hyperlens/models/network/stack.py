"""Many networks of one shape as one set of tensors, the first axis being the net.

Gradients are written out rather than left to autograd: a step then runs in place, in chunks
that stay in the processor's cache.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from hyperlens.models.network.batch_norm import NORM_EPSILON
from hyperlens.models.network.operations import ACTIVATIONS, times_transpose

# Keyed by (kind, layer). Kinds: weight, bias; with batch norm also gain, mean and variance.
Tensors = dict[tuple[str, int], Tensor]

TRAINABLE = ("weight", "bias", "gain")
_NORM_MOMENTUM = 0.1


@dataclass(frozen=True)
class Architecture:
    """The shape that all nets of a stack share."""

    inputs: int
    widths: tuple[int, ...]
    activation: str
    batch_norm: bool  # Before the activation; the bias is then its shift.
    dummies: int = 0  # So many of the last inputs are mostly zero.
    bfloat16: bool = False  # In the first layer's products.


@dataclass(frozen=True)
class ForwardCache:
    """What a training pass leaves for the backward pass, per hidden layer."""

    masks: Sequence[Tensor] | None  # Dropout: 0 or 1 / (1 - rate).
    activations: list[Tensor]
    layer_outputs: list[Tensor]  # The activations after dropout.
    norm_terms: list[tuple[Tensor, Tensor]]  # Batch norm's z-scores and inverse deviation.


def initialise(architecture: Architecture, seeds: Sequence[int]) -> Tensors:
    """Glorot-uniform weights and zero biases, each net from its own seed."""
    generators = [torch.Generator().manual_seed(seed) for seed in seeds]
    sizes = (architecture.inputs, *architecture.widths, 1)
    tensors: Tensors = {}
    for layer, (inputs, neurons) in enumerate(itertools.pairwise(sizes)):
        uniform = torch.stack([torch.rand(neurons, inputs, generator=g) for g in generators])
        tensors["weight", layer] = (2 * uniform - 1) * (6 / (inputs + neurons)) ** 0.5
        tensors["bias", layer] = torch.zeros(len(seeds), neurons, 1)
        if architecture.batch_norm and layer < len(architecture.widths):
            for kind, value in (("gain", 1.0), ("mean", 0.0), ("variance", 1.0)):
                tensors[kind, layer] = torch.full((len(seeds), neurons, 1), value)
    return tensors


def select_nets(tensors: Tensors, nets: slice | Tensor) -> Tensors:
    """The tensors of some of a stack's nets: views for a slice, copies for indices."""
    return {key: tensor[nets] for key, tensor in tensors.items()}


def forward(
    architecture: Architecture,
    tensors: Tensors,
    features: Tensor,
    cache: ForwardCache | None = None,
) -> Tensor:
    """The nets' outputs, shaped (nets, 1, rows). With a cache this is a training pass."""
    weights = tensors["weight", 0]
    hidden = times_transpose(weights.flatten(0, 1), features, bfloat16=architecture.bfloat16)
    hidden = hidden.view(len(weights), -1, len(features))
    for layer in range(len(architecture.widths)):
        if architecture.batch_norm:
            assert cache is not None, "to forecast, take the nets `without_batch_norm`"
            hidden = _normalise(hidden, tensors, layer, cache) * tensors["gain", layer]
        hidden = ACTIVATIONS[architecture.activation].apply(hidden.add_(tensors["bias", layer]))
        if cache is not None:
            cache.activations.append(hidden)
            hidden = hidden if cache.masks is None else hidden * cache.masks[layer]
            cache.layer_outputs.append(hidden)
        hidden = torch.bmm(tensors["weight", layer + 1], hidden)
    return hidden.add_(tensors["bias", len(architecture.widths)])


def _normalise(hidden: Tensor, tensors: Tensors, layer: int, cache: ForwardCache) -> Tensor:
    """Batch norm in a training pass, in place. It also updates the running mean and variance."""
    rows, batch_mean = hidden.shape[2], hidden.mean(2, True)
    batch_variance = hidden.sub_(batch_mean).square().mean(2, True)
    track_moments(tensors, layer, batch_mean, batch_variance, rows)
    inverse_sd = (batch_variance + NORM_EPSILON).rsqrt()
    cache.norm_terms.append((hidden.mul_(inverse_sd), inverse_sd))
    return hidden


def track_moments(tensors: Tensors, layer: int, mean: Tensor, variance: Tensor, rows: int) -> None:
    """Move a layer's running mean and variance towards those of a batch of so many rows."""
    for kind, target in (("mean", mean), ("variance", variance * (rows / max(rows - 1, 1)))):
        tensors[kind, layer] += (target - tensors[kind, layer]) * _NORM_MOMENTUM


def without_batch_norm(
    architecture: Architecture, tensors: Tensors
) -> tuple[Architecture, Tensors]:
    """Plain nets that forecast as these do: their running moments are folded into the weights."""
    folded = {key: tensor for key, tensor in tensors.items() if key[0] in ("weight", "bias")}
    for layer in range(len(architecture.widths) if architecture.batch_norm else 0):
        scale = tensors["gain", layer] / (tensors["variance", layer] + NORM_EPSILON).sqrt()
        folded["weight", layer] = tensors["weight", layer] * scale
        folded["bias", layer] = tensors["bias", layer] - tensors["mean", layer] * scale
    return replace(architecture, batch_norm=False), folded


def backward(
    architecture: Architecture,
    tensors: Tensors,
    transposed_features: Tensor,
    cache: ForwardCache,
    grad: Tensor,
    gradients: Tensors,
) -> None:
    """Add to `gradients` those of a loss whose derivative in the outputs is `grad`."""
    gradients["bias", len(architecture.widths)].add_(grad.sum(2, True))
    for layer in reversed(range(len(architecture.widths))):
        gradients["weight", layer + 1].baddbmm_(grad, cache.layer_outputs[layer].transpose(1, 2))
        weights = tensors["weight", layer + 1].transpose(1, 2)
        grad = weights * grad if grad.shape[1] == 1 else torch.bmm(weights, grad)
        if cache.masks is not None:
            grad.mul_(cache.masks[layer])
        grad = ACTIVATIONS[architecture.activation].backward(grad, cache.activations[layer])
        bias_grad = grad.sum(2, True)
        gradients["bias", layer].add_(bias_grad)
        if architecture.batch_norm:
            z_scores, inverse_sd = cache.norm_terms[layer]
            gain_grad = (grad * z_scores).sum(2, True)
            gradients["gain", layer].add_(gain_grad)
            grad.sub_((bias_grad + gain_grad * z_scores) / grad.shape[2])
            grad.mul_(tensors["gain", layer] * inverse_sd)
    weight_grad = times_transpose(
        grad.flatten(0, 1), transposed_features, bfloat16=architecture.bfloat16
    )
    gradients["weight", 0].add_(weight_grad.view_as(gradients["weight", 0]))
