"""Covariance estimators for more firms than months. Returns are shaped (months, firms)."""

import numpy as np

from hyperlens.common.arrays import FloatArray

_FIRST_CONSTANT, _GROWTH = 0.5, 1.25
_MIN_EIGENVALUE = 0.05  # Of the residual correlations.


def poet(returns: FloatArray, factors: int) -> FloatArray:
    """The POET covariance estimator of Fan, Liao and Mincheva (2013).

    It adds principal components and the residual covariances, soft-thresholded by their own
    standard deviations. The threshold's constant starts at 0.5, and grows until the result is
    safely invertible.
    """
    months, firms = returns.shape
    centred = returns - returns.mean(axis=0)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    rank = min(factors, len(singular) // 2)
    common_part = (left[:, :rank] * singular[:rank]) @ right[:rank]
    residuals = centred - common_part
    covariance = residuals.T @ residuals / months
    deviations = np.sqrt(((residuals**2).T @ residuals**2 / months - covariance**2).clip(0))
    threshold = _FIRST_CONSTANT * deviations * (np.sqrt(np.log(firms) / months) + firms**-0.5)
    np.fill_diagonal(threshold, 0)
    margin = _MIN_EIGENVALUE * np.diag(np.diag(covariance))
    for _ in range(100):
        sparse_covariance = np.sign(covariance) * (np.abs(covariance) - threshold).clip(0)
        try:
            np.linalg.cholesky(sparse_covariance - margin)
        except np.linalg.LinAlgError:
            threshold *= _GROWTH
        else:
            return np.asarray(common_part.T @ common_part / months + sparse_covariance)
    raise ArithmeticError("the firms' past returns are collinear, and have no usable covariance")


def nonlinear_shrinkage(returns: FloatArray) -> FloatArray:
    """The covariance by Ledoit and Wolf's (2020) analytical nonlinear shrinkage.

    It needs at least 13 months.
    """
    months, firms = len(returns) - 1, returns.shape[1]
    _, singular, vectors = np.linalg.svd(returns - returns.mean(axis=0), full_matrices=False)
    rank = int(min(months, (singular > 1e-6 * singular[0]).sum()))
    eigenvalues, vectors = singular[:rank] ** 2 / months, vectors[:rank]
    bandwidth, root5 = months ** (-1 / 3), np.sqrt(5)
    widths = bandwidth * eigenvalues
    gaps = (eigenvalues[:, None] - eigenvalues) / widths
    # The Epanechnikov kernel's estimates of the spectral density and of its Hilbert transform.
    parabola = 3 / (4 * root5) * (1 - gaps**2 / 5)
    density = (parabola.clip(0) / widths).mean(axis=1)
    hilbert = (_hilbert_kernel(gaps) / widths).mean(axis=1)
    if firms <= months:
        ratio = firms / months
        spectrum = eigenvalues / (
            (np.pi * ratio * eigenvalues * density) ** 2
            + (1 - ratio - np.pi * ratio * eigenvalues * hilbert) ** 2
        )
        null_value = spectrum.min()  # Only if some firms repeat others.
    else:
        spectrum = 1 / (np.pi**2 * eigenvalues * (density**2 + hilbert**2))
        hilbert_at_zero = (_hilbert_kernel(np.array(-1 / bandwidth)) / widths).mean()
        null_value = 1 / (np.pi * (firms - months) / months * hilbert_at_zero)
    return np.asarray((vectors.T * (spectrum - null_value)) @ vectors + null_value * np.eye(firms))


def _hilbert_kernel(x: FloatArray) -> FloatArray:
    """The Hilbert transform of the Epanechnikov kernel."""
    root5 = np.sqrt(5)
    with np.errstate(all="ignore"):
        logarithm = np.nan_to_num(np.log(np.abs((root5 - x) / (root5 + x))), posinf=0, neginf=0)
        exact = (3 / (4 * root5) * (1 - x**2 / 5) * logarithm - 0.3 * x) / np.pi
        # Far out, those two terms cancel to rounding error.
        return np.where(np.abs(x) > 100, -(1 + 1 / x**2) / (np.pi * x), exact)
