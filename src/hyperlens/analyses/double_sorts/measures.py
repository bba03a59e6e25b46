"""Other volatility measures to sort on, as in Ma and Yan's Table 7."""

import warnings
from collections.abc import Callable

import numpy as np

from hyperlens.common.arrays import Array, FloatArray
from hyperlens.models.protocol import Rows

MIN_MONTHS = 60
_MAX_STEPS, _TOLERANCE = 200, 1e-10


def garch_volatility(past: FloatArray, later: FloatArray, *, asymmetric: bool) -> FloatArray:
    """One firm's GARCH(1, 1) or GJR(1, 1, 1), fitted to `past` and run on through `later`.

    Each later month's forecast uses the returns before it. Missing months are skipped. NaN if
    the past is too short, or the fit does not converge.
    """
    from arch import arch_model

    past, forecasts = past[~np.isnan(past)], np.full(len(later), np.nan)
    if len(past) < MIN_MONTHS or not np.ptp(past):
        return forecasts
    scale = past.std()  # The optimiser needs values near 1.
    with warnings.catch_warnings(action="ignore"):
        model = arch_model(past / scale, o=int(asymmetric), rescale=False)
        fit = model.fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        return forecasts
    mean, omega, alpha, *gamma, beta = np.asarray(fit.params)
    variance, shock = np.asarray(fit.conditional_volatility)[-1] ** 2, past[-1] / scale - mean
    for month, month_return in enumerate(later):
        next_variance = omega + (alpha + sum(gamma) * (shock < 0)) * shock**2 + beta * variance
        forecasts[month] = scale * np.sqrt(max(next_variance, 0))
        if not np.isnan(month_return):
            variance, shock = next_variance, month_return / scale - mean
    return forecasts


def linear_volatility(train: Rows) -> Callable[[Array], FloatArray]:
    """Fit a log variance that is linear in the features, and return its volatility forecaster.

    The fit is by Gaussian likelihood around the training mean.
    """
    features, squares = train.features, (train.returns - train.returns.mean()) ** 2
    months = list(train.by_month())

    def design(rows: Array) -> FloatArray:
        return np.column_stack([np.ones(len(rows)), rows])

    def log_variance(rows: Array, coefficients: FloatArray) -> FloatArray:
        return np.asarray(coefficients[0] + rows @ coefficients[1:].astype(rows.dtype), float)

    def loss(coefficients: FloatArray) -> float:
        log_variances = log_variance(features, coefficients)
        with np.errstate(over="ignore"):
            return float(np.mean(log_variances + squares * np.exp(-log_variances)))

    # Fisher scoring: the information matrix does not depend on the coefficients.
    gram = np.zeros((features.shape[1] + 1,) * 2)
    for month in months:
        gram += (columns := design(month.features)).T @ columns
    inverse = np.linalg.pinv(gram, 1e-12, hermitian=True)
    coefficients = np.append(np.log(squares.mean()), np.zeros(features.shape[1]))
    best_loss = loss(coefficients)
    for _ in range(_MAX_STEPS):
        excess = squares * np.exp(-log_variance(features, coefficients)) - 1
        step = inverse @ np.append(excess.sum(), excess.astype(features.dtype) @ features)
        while (new_loss := loss(coefficients + step)) > best_loss + _TOLERANCE:
            step /= 2
        coefficients, improvement, best_loss = coefficients + step, best_loss - new_loss, new_loss
        if improvement < _TOLERANCE:
            break
    return lambda rows: np.exp(log_variance(rows, coefficients) / 2)
