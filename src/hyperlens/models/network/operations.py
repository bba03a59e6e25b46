"""The tensor operations of a layer, each with its derivative, in place where torch allows."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

_aten = torch.ops.aten
LEAK = 0.01


class Activation(NamedTuple):
    """An activation function and its backward pass, on tensors shaped (nets, neurons, rows)."""

    apply: Callable[[Tensor], Tensor]
    backward: Callable[[Tensor, Tensor], Tensor]  # From the output's gradient and the output.


ACTIVATIONS = {
    "linear": Activation(lambda x: x, lambda grad, out: grad),
    "relu": Activation(
        torch.relu_, lambda grad, out: _aten.threshold_backward(grad, out, 0, grad_input=grad)
    ),
    "leaky": Activation(
        lambda x: torch.nn.functional.leaky_relu_(x, LEAK),
        lambda grad, out: _aten.leaky_relu_backward(grad, out, LEAK, True, grad_input=grad),
    ),
    "sigmoid": Activation(
        torch.sigmoid_, lambda grad, out: _aten.sigmoid_backward(grad, out, grad_input=grad)
    ),
    "tanh": Activation(
        torch.tanh_, lambda grad, out: _aten.tanh_backward(grad, out, grad_input=grad)
    ),
    "softmax": Activation(
        lambda x: torch.softmax(x, 1), lambda grad, out: out * (grad - (grad * out).sum(1, True))
    ),
}


def times_transpose(left: Tensor, right: Tensor, *, bfloat16: bool = False) -> Tensor:
    """`left @ right.T`. On AMD processors oneDNN takes half the time of torch's default, MKL."""
    if bfloat16:
        return (left.bfloat16() @ right.bfloat16().T).float()
    if left.device.type == "cpu" and _has_onednn():
        return _onednn(left, right)
    return left @ right.T


def _onednn(left: Tensor, right: Tensor) -> Tensor:
    product: Tensor = torch.ops.mkldnn._linear_pointwise(left, right, None, "none", [], "")  # noqa: SLF001
    return product


@cache
def _has_onednn() -> bool:
    try:
        return bool(_onednn(torch.ones(1, 2), torch.ones(1, 2)) == 2)
    except (AttributeError, RuntimeError):
        return False
