"""The curved activations and their derivatives, in place, on the rows of a layer in a chunk.

The exponential is written out, because the C library's takes one number at a time.
"""

import math

import numpy as np

from hyperlens.common.arrays import Float32Array, kernel
from hyperlens.models.network.chunks import STRIDE

SIGMOID, TANH, SOFTMAX = 1, 2, 3
CURVES = {"sigmoid": SIGMOID, "tanh": TANH, "softmax": SOFTMAX}

_ONE, _TWO = np.float32(1), np.float32(2)
_LARGEST_EXPONENT = np.float32(87)  # Beyond it, a power of two is not a normal float32.
_PER_LOG_2 = np.float32(1 / math.log(2))
# The first part has few bits, so that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = np.float32(355 / 512), np.float32(math.log(2) - 355 / 512)
_TO_WHOLE = np.float32(1.5 * 2**23)  # Adding it rounds to a whole number, in the lowest bits.
_TAYLOR = tuple(np.float32(1 / math.factorial(power)) for power in range(8))


@kernel
def _exponential(x: np.float32) -> tuple[np.float32, np.float32]:
    """A power of two and a small number, with e^x = power * (1 + small). NaN stays NaN."""
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    shifted = np.float32(x * _PER_LOG_2 + _TO_WHOLE)
    twos = shifted - _TO_WHOLE
    rest = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    high = _TAYLOR[4] + rest * (_TAYLOR[5] + rest * (_TAYLOR[6] + rest * _TAYLOR[7]))
    small = rest + rest * rest * (_TAYLOR[2] + rest * (_TAYLOR[3] + rest * high))
    return np.int32((shifted.view(np.int32) + 127) << 23).view(np.float32), small


@kernel
def activate(
    curve: int, values: Float32Array, neurons: int, length: int, scratch: Float32Array
) -> None:
    """Apply one of `CURVES` to a layer's weighted sums."""
    if curve == SOFTMAX:
        _softmax(values, neurons, length, scratch)
        return
    for neuron in range(neurons):
        row = values[neuron * STRIDE :]
        if curve == TANH:
            for i in range(length):
                power, small = _exponential(row[i] + row[i])
                less_one = power * small + (power - _ONE)  # Exact near zero, where tanh is small.
                row[i] = less_one / (less_one + _TWO)
        else:
            for i in range(length):
                power, small = _exponential(-row[i])
                row[i] = _ONE / (power * small + (power + _ONE))


@kernel
def _softmax(values: Float32Array, neurons: int, length: int, scratch: Float32Array) -> None:
    highest, total = scratch, scratch[STRIDE:]
    for i in range(length):
        highest[i], total[i] = values[i], 0
    for neuron in range(1, neurons):
        row = values[neuron * STRIDE :]
        for i in range(length):
            highest[i] = row[i] if row[i] > highest[i] else highest[i]
    for neuron in range(neurons):
        row = values[neuron * STRIDE :]
        for i in range(length):
            power, small = _exponential(row[i] - highest[i])
            row[i] = power * small + power
            total[i] += row[i]
    for i in range(length):
        total[i] = _ONE / total[i]
    for neuron in range(neurons):
        row = values[neuron * STRIDE :]
        for i in range(length):
            row[i] *= total[i]


@kernel
def through_curve(
    curve: int,
    deltas: Float32Array,
    activations: Float32Array,
    neurons: int,
    length: int,
    scratch: Float32Array,
) -> None:
    """Turn the loss's derivatives in a layer's activations into those in its weighted sums."""
    if curve == SOFTMAX:
        scratch[:length] = 0
        for neuron in range(neurons):
            row, active = deltas[neuron * STRIDE :], activations[neuron * STRIDE :]
            for i in range(length):
                scratch[i] += row[i] * active[i]
    for neuron in range(neurons):
        row, active = deltas[neuron * STRIDE :], activations[neuron * STRIDE :]
        if curve == SOFTMAX:
            for i in range(length):
                row[i] = active[i] * (row[i] - scratch[i])
        elif curve == TANH:
            for i in range(length):
                row[i] *= _ONE - active[i] * active[i]
        else:
            for i in range(length):
                row[i] *= active[i] * (_ONE - active[i])
