"""Adam's update on a CPU."""

import numpy as np

from hyperlens.common.arrays import Float32Array, kernel


@kernel
def adam(
    arrays: tuple[Float32Array, ...],
    step_sizes: Float32Array,
    constants: Float32Array,
) -> None:
    """One step of Adam, on the values, gradients, momenta and mean squares, a row for each net."""
    values, gradients, momenta, mean_squares = arrays
    new_share, old_share, new_square_share, correction, epsilon = constants
    for net in range(len(values)):
        own, gradient, momentum, square = (
            values[net],
            gradients[net],
            momenta[net],
            mean_squares[net],
        )
        step_size = step_sizes[net]
        for i in range(len(own)):
            momentum[i] += new_share * (gradient[i] - momentum[i])
            square[i] = old_share * square[i] + new_square_share * gradient[i] * gradient[i]
            own[i] += momentum[i] * step_size / (np.sqrt(square[i]) / correction + epsilon)
