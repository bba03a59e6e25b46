"""Covariance estimators for more firms than months. Returns are shaped (months, firms)."""

import numpy as np

from hyperlens.common.arrays import FloatArray

_FIRST_CONSTANT, _GROWTH = 0.5, 1.25
_LEAST_EIGENVALUE = 0.05  # Of the residual correlations.


def poet(returns: FloatArray, factors: int) -> FloatArray:
    """Fan, Liao and Mincheva (2013): principal components, and the residual covariances
    soft-thresholded by their own standard deviations.

    The threshold's constant starts at 0.5, and grows until the result is safely invertible.
    """
    months, firms = returns.shape
    centred = returns - returns.mean(axis=0)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    kept = min(factors, len(singular) // 2)
    common = (left[:, :kept] * singular[:kept]) @ right[:kept]
    residuals = centred - common
    covariance = residuals.T @ residuals / months
    noise = np.sqrt(((residuals**2).T @ residuals**2 / months - covariance**2).clip(0))
    threshold = _FIRST_CONSTANT * noise * (np.sqrt(np.log(firms) / months) + firms**-0.5)
    np.fill_diagonal(threshold, 0)
    margin = _LEAST_EIGENVALUE * np.diag(np.diag(covariance))
    for _ in range(100):
        sparse = np.sign(covariance) * (np.abs(covariance) - threshold).clip(0)
        try:
            np.linalg.cholesky(sparse - margin)
        except np.linalg.LinAlgError:
            threshold *= _GROWTH
        else:
            return np.asarray(common.T @ common / months + sparse)
    raise ArithmeticError("the firms' past returns are collinear, and have no usable covariance")


def nonlinear_shrinkage(returns: FloatArray) -> FloatArray:
    """Ledoit and Wolf's (2020) analytical formula. It needs at least 13 months."""
    months, firms = len(returns) - 1, returns.shape[1]
    _, singular, vectors = np.linalg.svd(returns - returns.mean(axis=0), full_matrices=False)
    rank = int(min(months, (singular > 1e-6 * singular[0]).sum()))
    values, vectors = singular[:rank] ** 2 / months, vectors[:rank]
    bandwidth, root5 = months ** (-1 / 3), np.sqrt(5)
    widths = bandwidth * values
    gaps = (values[:, None] - values) / widths
    # The Epanechnikov kernel's estimates of the spectral density and of its Hilbert transform.
    parabola = 3 / (4 * root5) * (1 - gaps**2 / 5)
    density = (parabola.clip(0) / widths).mean(axis=1)
    hilbert = (_hilbert_kernel(gaps) / widths).mean(axis=1)
    if firms <= months:
        ratio = firms / months
        shrunk = values / (
            (np.pi * ratio * values * density) ** 2
            + (1 - ratio - np.pi * ratio * values * hilbert) ** 2
        )
        null = shrunk.min()  # Only if some firms repeat others.
    else:
        shrunk = 1 / (np.pi**2 * values * (density**2 + hilbert**2))
        at_zero = (_hilbert_kernel(np.array(-1 / bandwidth)) / widths).mean()
        null = 1 / (np.pi * (firms - months) / months * at_zero)
    return np.asarray((vectors.T * (shrunk - null)) @ vectors + null * np.eye(firms))


def _hilbert_kernel(x: FloatArray) -> FloatArray:
    root5 = np.sqrt(5)
    with np.errstate(all="ignore"):
        logarithm = np.nan_to_num(np.log(np.abs((root5 - x) / (root5 + x))), posinf=0, neginf=0)
        exact = (3 / (4 * root5) * (1 - x**2 / 5) * logarithm - 0.3 * x) / np.pi
        # Far out, those two terms cancel to rounding error.
        return np.where(np.abs(x) > 100, -(1 + 1 / x**2) / (np.pi * x), exact)
