"""Many networks of one shape as one set of tensors, the first axis being the net.

Gradients are written out rather than left to autograd: a step then runs in place, in pieces
that stay in the processor's cache.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from hyperlens.models.network.operations import ACTIVATIONS, times_transpose

# Keyed by (kind, layer). Kinds: weight, bias; with batch norm also gain, mean and variance.
Tensors = dict[tuple[str, int], Tensor]

TRAINED = ("weight", "bias", "gain")
_NORM_EPSILON = 1e-5
_NORM_MOMENTUM = 0.1


@dataclass(frozen=True)
class Architecture:
    inputs: int
    widths: tuple[int, ...]
    activation: str
    batch_norm: bool  # Before the activation; the bias is then its shift.


@dataclass(frozen=True)
class Trace:
    """What a training pass leaves for the backward pass, per hidden layer."""

    masks: Sequence[Tensor] | None  # Dropout: 0 or 1 / (1 - rate).
    activated: list[Tensor]
    passed_on: list[Tensor]
    normalised: list[tuple[Tensor, Tensor]]  # With the inverse standard deviation.


def initialise(architecture: Architecture, seeds: Sequence[int]) -> Tensors:
    """Glorot-uniform weights and zero biases, each net from its own seed."""
    generators = [torch.Generator().manual_seed(seed) for seed in seeds]
    sizes = (architecture.inputs, *architecture.widths, 1)
    tensors: Tensors = {}
    for layer, (inputs, units) in enumerate(itertools.pairwise(sizes)):
        uniform = torch.stack([torch.rand(units, inputs, generator=g) for g in generators])
        tensors["weight", layer] = (2 * uniform - 1) * (6 / (inputs + units)) ** 0.5
        tensors["bias", layer] = torch.zeros(len(seeds), units, 1)
        if architecture.batch_norm and layer < len(architecture.widths):
            for kind, value in (("gain", 1.0), ("mean", 0.0), ("variance", 1.0)):
                tensors[kind, layer] = torch.full((len(seeds), units, 1), value)
    return tensors


def take(tensors: Tensors, nets: slice | Tensor) -> Tensors:
    return {key: tensor[nets] for key, tensor in tensors.items()}


def forward(
    architecture: Architecture, tensors: Tensors, features: Tensor, trace: Trace | None = None
) -> Tensor:
    """Outputs shaped (nets, 1, rows). With a trace this is a training pass."""
    first = tensors["weight", 0]
    signal = times_transpose(first.flatten(0, 1), features).view(len(first), -1, len(features))
    for layer in range(len(architecture.widths)):
        if architecture.batch_norm:
            signal = _normalise(signal, tensors, layer, trace) * tensors["gain", layer]
        signal = ACTIVATIONS[architecture.activation].apply(signal.add_(tensors["bias", layer]))
        if trace is not None:
            trace.activated.append(signal)
            signal = signal if trace.masks is None else signal * trace.masks[layer]
            trace.passed_on.append(signal)
        signal = torch.bmm(tensors["weight", layer + 1], signal)
    return signal.add_(tensors["bias", len(architecture.widths)])


def _normalise(signal: Tensor, tensors: Tensors, layer: int, trace: Trace | None) -> Tensor:
    mean, variance = tensors["mean", layer], tensors["variance", layer]
    if trace is None:
        return signal.sub_(mean).mul_((variance + _NORM_EPSILON).rsqrt())
    rows, batch_mean = signal.shape[2], signal.mean(2, True)
    batch_variance = signal.sub_(batch_mean).square().mean(2, True)
    mean.lerp_(batch_mean, _NORM_MOMENTUM)
    variance.lerp_(batch_variance * (rows / max(rows - 1, 1)), _NORM_MOMENTUM)
    inverse = (batch_variance + _NORM_EPSILON).rsqrt()
    trace.normalised.append((signal.mul_(inverse), inverse))
    return signal


def backward(
    architecture: Architecture,
    tensors: Tensors,
    transposed_features: Tensor,
    trace: Trace,
    slope: Tensor,
    gradients: Tensors,
) -> None:
    """Add to `gradients` those of a loss whose derivative in the outputs is `slope`."""
    gradients["bias", len(architecture.widths)].add_(slope.sum(2, True))
    for layer in reversed(range(len(architecture.widths))):
        gradients["weight", layer + 1].baddbmm_(slope, trace.passed_on[layer].transpose(1, 2))
        weights = tensors["weight", layer + 1].transpose(1, 2)
        slope = weights * slope if slope.shape[1] == 1 else torch.bmm(weights, slope)
        if trace.masks is not None:
            slope.mul_(trace.masks[layer])
        slope = ACTIVATIONS[architecture.activation].pull_back(slope, trace.activated[layer])
        total = slope.sum(2, True)
        gradients["bias", layer].add_(total)
        if architecture.batch_norm:
            normalised, inverse = trace.normalised[layer]
            along = (slope * normalised).sum(2, True)
            gradients["gain", layer].add_(along)
            slope.sub_((total + along * normalised) / slope.shape[2])
            slope.mul_(tensors["gain", layer] * inverse)
    first = times_transpose(slope.flatten(0, 1), transposed_features)
    gradients["weight", 0].add_(first.view_as(gradients["weight", 0]))
