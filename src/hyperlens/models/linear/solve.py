"""Elastic nets from moments alone: warm-started coordinate descent on a K x K matrix."""

from collections.abc import Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray, kernel
from hyperlens.spec.hyperparameters import Config

# Far below float32 rounding of a forecast, so that the warm start leaves no trace in it.
_TOLERANCE = 1e-10
_SWEEPS = 60
_ROUNDS = 2000
_COLLINEAR = 1e-12


def solve_group(moments: FloatArray, configs: Sequence[Config]) -> FloatArray:
    """Coefficients shaped (configurations, features + 1), the constant last."""
    coefficients = np.zeros((len(configs), len(moments) - 1))
    means = moments[-2]
    tolerance = _TOLERANCE * float(np.sqrt(moments[-1, -1]))
    for intercept in {config["intercept"] for config in configs}:
        size = len(moments) - (1 if intercept == "penalized" else 2)
        system = centred(moments) if intercept == "free" else moments
        gram, target = system[:size, :size].copy(), system[:size, -1].copy()
        path = [index for index, config in enumerate(configs) if config["intercept"] == intercept]
        path.sort(key=lambda index: -configs[index]["alpha"] * configs[index]["l1_ratio"])
        beta = np.zeros(size)
        for index in path:
            alpha, ratio = configs[index]["alpha"], configs[index]["l1_ratio"]
            l1, l2 = alpha * ratio, alpha * (1 - ratio)
            if l1 > 0:
                descend(gram, target, np.full(size, l1), l2, beta, tolerance)
            else:
                beta = least_squares(gram + l2 * np.eye(size), target)
            coefficients[index, :size] = beta
            if intercept == "free":
                coefficients[index, -1] = means[-1] - means[:-2] @ beta
    return coefficients


def centred(moments: FloatArray) -> FloatArray:
    covariance = moments - np.outer(moments[-2], moments[-2])
    # What is left of a constant column is rounding error, which must not be fitted.
    varies = np.diag(covariance) > _COLLINEAR * np.diag(moments)
    return np.where(np.outer(varies, varies), covariance, 0.0)


def least_squares(gram: FloatArray, target: FloatArray) -> FloatArray:
    """The shortest solution once columns are scaled alike: dummies are often collinear."""
    spread = np.sqrt(np.diag(gram))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    inverse = np.linalg.pinv(gram * np.outer(scale, scale), _COLLINEAR, hermitian=True)
    solution: FloatArray = scale * (inverse @ (scale * target))
    return solution


def descend(
    gram: FloatArray,
    target: FloatArray,
    l1: FloatArray,
    l2: float,
    beta: FloatArray,
    tolerance: float,
) -> None:
    """Minimise b'Gb / 2 - t'b + sum(l1 * |b|) + l2 * b'b / 2 in place, starting from `beta`."""
    for _ in range(_ROUNDS):
        if _sweep(gram, target, l1, l2, beta, tolerance):
            return
        _jump(gram, target, l1, l2, beta)
    raise ArithmeticError(f"coordinate descent did not converge (l1 {l1.max():g}, l2 {l2:g})")


def _jump(
    gram: FloatArray, target: FloatArray, l1: FloatArray, l2: float, beta: FloatArray
) -> None:
    """Descent crawls on correlated features: take Newton steps for the present signs instead.

    A step ends where a coefficient reaches zero, so the objective can only fall.
    """
    while len(active := np.flatnonzero(beta)):
        current, system = beta[active], gram[np.ix_(active, active)]
        slope = target[active] - system @ current - l2 * current - l1[active] * np.sign(current)
        system[np.diag_indices(len(active))] *= 1 + _COLLINEAR
        step = np.linalg.solve(system + l2 * np.eye(len(active)), slope)
        crossing = current * step < 0
        reach = np.divide(-current, step, out=np.full(len(active), np.inf), where=crossing)
        beta[active] += min(1.0, reach.min()) * step
        if reach.min() > 1:
            return
        beta[active[reach.argmin()]] = 0


@kernel
def _sweep(
    gram: FloatArray,
    target: FloatArray,
    l1: FloatArray,
    l2: float,
    beta: FloatArray,
    tolerance: float,
) -> bool:
    """Update `beta` in place; True once no coordinate moves the fitted values by `tolerance`."""
    size = len(beta)
    slope = target.copy()
    for j in range(size):
        if beta[j] != 0:
            for k in range(size):
                slope[k] -= gram[j, k] * beta[j]
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(size):
            pull = slope[j] + gram[j, j] * beta[j]
            excess = abs(pull) - l1[j]
            new = np.copysign(excess, pull) / (gram[j, j] + l2) if excess > 0 else 0.0
            step = new - beta[j]
            if step != 0:
                beta[j] = new
                for k in range(size):
                    slope[k] -= gram[j, k] * step
                largest = max(largest, step * step * gram[j, j])
        if largest <= tolerance * tolerance:
            return True
    return False
