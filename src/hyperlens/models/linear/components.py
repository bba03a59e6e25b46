"""Principal component regression, and partial least squares.

Both take the features centred and unscaled, and need only their moments. Fewer components are the
first of more, so one decomposition serves a whole grid.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.models.linear import linear_predictor
from hyperlens.models.protocol import OWN_VERSIONS, Family, Fit, Pruner, Sample, Workspace
from hyperlens.spec.hyperparameters import Config, Integer

_ROUNDING = 1e-12  # Of a variance, as a share of the largest.

# From the features' covariances with each other and with the label: what each component adds to
# the slopes. It ends when the features have no direction left.
Steps = Callable[[FloatArray, FloatArray], Iterator[FloatArray]]


def _principal_steps(gram: FloatArray, target: FloatArray) -> Iterator[FloatArray]:
    variances, directions = np.linalg.eigh(gram)
    for variance, direction in zip(variances[::-1], directions.T[::-1], strict=True):
        if variance > _ROUNDING * variances[-1]:
            yield direction * (direction @ target) / variance


def _partial_steps(gram: FloatArray, target: FloatArray) -> Iterator[FloatArray]:
    """PLS1: a direction is the residual's covariances, made uncorrelated with those before."""
    left, directions, loadings = target, np.zeros((0, len(target))), np.zeros((0, len(target)))
    while left @ left > _ROUNDING**2 * (target @ target):
        direction = left / np.linalg.norm(left)
        for _ in range(2):  # Once leaves too much rounding after many components.
            direction = direction - (loadings @ direction) @ directions
        if (variance := direction @ gram @ direction) <= _ROUNDING * gram.trace():
            return
        step = direction * (direction @ left) / variance
        directions = np.vstack([directions, direction])
        loadings, left = np.vstack([loadings, gram @ direction / variance]), left - gram @ step
        yield step


def _fit(
    steps: Steps,
    configs: Sequence[Config],
    sample: Sample,
    workspace: Workspace,
    prune: Pruner | None,
) -> Fit:
    from hyperlens.models.linear.moments import window_moments
    from hyperlens.models.linear.solve import centre_moments

    moments, counts = window_moments(sample, workspace), [c["components"] for c in configs]
    covariance = centre_moments(moments)
    taken = islice(steps(covariance[:-2, :-2], covariance[:-2, -1]), max(counts))
    path = np.cumsum([np.zeros(len(sample.names)), *taken], axis=0)
    slopes = path[np.minimum(counts, len(path) - 1)]
    constants = moments[-2, -1] - slopes @ moments[-2, :-2]
    return Fit(linear_predictor(np.column_stack([slopes, constants])))


def _family(name: str, steps: Steps) -> Family:
    return Family(
        name=name,
        hyperparameters={"components": Integer(3)},
        capped_by_width=("components",),
        fit=partial(_fit, steps),
        cost=lambda configs, rows, width: 1e-12 * rows * width**2 + 1e-9 * width**3 * bool(configs),
        is_linear=True,
        shares_sets=True,
        version=OWN_VERSIONS,
    )


PCR, PLS = _family("pcr", _principal_steps), _family("pls", _partial_steps)
