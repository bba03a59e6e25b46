"""Portfolio programs. The theorem and equation numbers are the confidence interval paper's."""

import warnings

import numpy as np
from scipy import linalg, optimize

from hyperlens.common.arrays import FloatArray
from hyperlens.models.linear.solve import coordinate_descent


def mean_variance(means: FloatArray, covariance: FloatArray) -> FloatArray:
    """The unconstrained mean-variance weights.

    Risk aversion is 1, as everywhere here: for another, scale the covariance by it.
    """
    return np.asarray(linalg.cho_solve(linalg.cho_factor(covariance), means))


def uncertainty_averse(
    means: FloatArray, covariance: FloatArray, margins: FloatArray, *, invested: bool = False
) -> FloatArray:
    """Theorem 4: the best portfolio when each mean may be off by its margin, for the worse.

    That is a lasso with the margins as penalties. `invested` weights sum to 1 (Remark 1).
    """
    weights, scale = np.zeros(len(means)), float(np.diag(covariance).mean())

    def surplus(premium: float) -> float:
        """The budget's multiplier acts as a premium on every mean."""
        coordinate_descent(
            covariance, means + premium, margins, 0.0, weights, 1e-10 * np.sqrt(scale)
        )
        return float(weights.sum() - 1)

    step = -np.sign(surplus(0.0)) * (np.abs(means).max() + margins.max() + scale / len(means))
    if invested and step:
        while surplus(step) * step < 0:
            step *= 2
        surplus(optimize.brentq(surplus, 0, step, xtol=1e-12 * scale))
    return weights


def risk_sensitive(
    means: FloatArray,
    covariance: FloatArray,
    forecast_covariance: FloatArray,
    *,
    prior_scale: float,
    aversion: float,
) -> FloatArray:
    """The weights of a Bayesian investor who is averse to the forecasts' uncertainty.

    Eq. A.7, with a prior mean of zero and a prior covariance of `prior_scale` (g) times the
    returns'. `aversion` (tau) is to uncertainty.
    """
    prior = prior_scale * covariance
    prior_weight = np.linalg.solve(forecast_covariance + prior, forecast_covariance).T
    total_risk = covariance + prior @ prior_weight.T
    return np.asarray(np.linalg.solve(total_risk, means - prior_weight @ means) / (1 + aversion))


def efficient_sort(means: FloatArray, covariance: FloatArray, spread: FloatArray) -> FloatArray:
    """The weights of least variance at the expected return of the long-short `spread`.

    The VASA paper's Eq. 27. Each leg is at most 1, where the paper's exactly 1 is not a convex
    program.
    """
    import cvxpy as cp

    if not spread.any():
        return spread
    scores, weights = (means - means.mean()) / means.std(), cp.Variable(len(means))
    risk = cp.quad_form(weights, cp.psd_wrap(covariance / (spread @ covariance @ spread)))
    constraints = [
        scores @ weights == scores @ spread,
        cp.sum(weights) == 0,
        cp.norm1(weights) <= 2,
    ]
    program = cp.Problem(cp.Minimize(risk), constraints)
    with warnings.catch_warnings(action="ignore"):
        program.solve(solver=cp.CLARABEL, max_threads=1)
    if weights.value is None:
        raise ArithmeticError(f"efficient sorting found no solution: {program.status}")
    return np.where(np.abs(weights.value) < 1e-7, 0.0, weights.value)
