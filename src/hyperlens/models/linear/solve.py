"""Elastic nets from moments alone: warm-started coordinate descent on a K x K matrix."""

from collections.abc import Sequence

import numpy as np

from hyperlens.common.arrays import FloatArray, kernel
from hyperlens.spec.hyperparameters import Config

# Far below float32 rounding of a forecast, so that the warm start leaves no trace in it.
_TOLERANCE = 1e-10
_MAX_SWEEPS = 60
_MAX_ROUNDS = 2000
_COLLINEAR = 1e-12


def solve_group(moments: FloatArray, configs: Sequence[Config]) -> FloatArray:
    """Each configuration's coefficients, shaped (configurations, features + 1), constant last."""
    coefficients = np.zeros((len(configs), len(moments) - 1))
    means = moments[-2]
    tolerance = _TOLERANCE * float(np.sqrt(moments[-1, -1]))
    for intercept in {config["intercept"] for config in configs}:
        size = len(moments) - (1 if intercept == "penalized" else 2)
        system = centre_moments(moments) if intercept == "free" else moments
        gram, target = system[:size, :size].copy(), system[:size, -1].copy()
        path = [index for index, config in enumerate(configs) if config["intercept"] == intercept]
        path.sort(key=lambda index: -configs[index]["alpha"] * configs[index]["l1_ratio"])
        beta = np.zeros(size)
        for index in path:
            alpha, ratio = configs[index]["alpha"], configs[index]["l1_ratio"]
            l1, l2 = alpha * ratio, alpha * (1 - ratio)
            if l1 > 0:
                coordinate_descent(gram, target, np.full(size, l1), l2, beta, tolerance)
            else:
                beta = least_squares(gram + l2 * np.eye(size), target)
            coefficients[index, :size] = beta
            if intercept == "free":
                coefficients[index, -1] = means[-1] - means[:-2] @ beta
    return coefficients


def centre_moments(moments: FloatArray) -> FloatArray:
    """The covariance matrix from the raw moments, with zeros for constant columns."""
    covariance = moments - np.outer(moments[-2], moments[-2])
    # What is left of a constant column is rounding error, which must not be fitted.
    varies = np.diag(covariance) > _COLLINEAR * np.diag(moments)
    return np.where(np.outer(varies, varies), covariance, 0.0)


def least_squares(gram: FloatArray, target: FloatArray) -> FloatArray:
    """Solve the normal equations, which may be singular: dummies are often collinear.

    It gives the shortest solution once columns are scaled alike.
    """
    norms = np.sqrt(np.diag(gram))
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    inverse = np.linalg.pinv(gram * np.outer(scale, scale), _COLLINEAR, hermitian=True)
    solution: FloatArray = scale * (inverse @ (scale * target))
    return solution


def coordinate_descent(
    gram: FloatArray,
    target: FloatArray,
    l1: FloatArray,
    l2: float,
    beta: FloatArray,
    tolerance: float,
) -> None:
    """Minimise b'Gb / 2 - t'b + sum(l1 * |b|) + l2 * b'b / 2 in place, starting from `beta`."""
    for _ in range(_MAX_ROUNDS):
        if _sweep(gram, target, l1, l2, beta, tolerance):
            return
        _newton_steps(gram, target, l1, l2, beta)
    raise ArithmeticError(f"coordinate descent did not converge (l1 {l1.max():g}, l2 {l2:g})")


def _newton_steps(
    gram: FloatArray, target: FloatArray, l1: FloatArray, l2: float, beta: FloatArray
) -> None:
    """Take Newton steps on `beta` for its present signs: descent crawls on correlated features.

    A step ends where a coefficient reaches zero, so the objective can only fall.
    """
    while len(active := np.flatnonzero(beta)):
        values, system = beta[active], gram[np.ix_(active, active)]
        slope = target[active] - system @ values - l2 * values - l1[active] * np.sign(values)
        system[np.diag_indices(len(active))] *= 1 + _COLLINEAR
        step = np.linalg.solve(system + l2 * np.eye(len(active)), slope)
        crossing = values * step < 0
        to_zero = np.divide(-values, step, out=np.full(len(active), np.inf), where=crossing)
        beta[active] += min(1.0, to_zero.min()) * step
        if to_zero.min() > 1:
            return
        beta[active[to_zero.argmin()]] = 0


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
    for _ in range(_MAX_SWEEPS):
        max_change = 0.0
        for j in range(size):
            partial_slope = slope[j] + gram[j, j] * beta[j]
            excess = abs(partial_slope) - l1[j]
            new_beta = np.copysign(excess, partial_slope) / (gram[j, j] + l2) if excess > 0 else 0.0
            step = new_beta - beta[j]
            if step != 0:
                beta[j] = new_beta
                for k in range(size):
                    slope[k] -= gram[j, k] * step
                max_change = max(max_change, step * step * gram[j, j])
        if max_change <= tolerance * tolerance:
            return True
    return False
