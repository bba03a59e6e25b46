"""Standard errors of a network's forecasts, after Liao, Ma, Neuhierl and Schilling."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray
from hyperlens.models.protocol import Rows

_COLLINEAR = 1e-11


def critical_value(confidence: float) -> float:
    """The critical value of a two-sided normal interval."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


def fourier_terms(values: Array, terms: int) -> FloatArray:
    """sin(j pi x / 4) and cos(j pi x / 4) for j up to `terms`, in turn along a new last axis."""
    angles = values[..., None] * (np.pi / 4 * np.arange(1, terms + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(*values.shape, -1)


def _max_distinct_values(months: Iterable[Array], columns: int, enough: int) -> IntArray:
    """Per column, the most distinct values in any one month, counted until there are enough."""
    max_counts = np.zeros(columns, np.int64)
    for features in months:
        pending = np.flatnonzero(max_counts < enough)
        counts = 1 + np.count_nonzero(
            np.diff(np.sort(features[:, pending], axis=0), axis=0), axis=0
        )
        max_counts[pending] = np.maximum(max_counts[pending], counts)
    return max_counts


class FourierBasis:
    """A constant, the Fourier terms of each characteristic, and the dummies.

    On [-1, 1] the terms are nearly collinear. They are replaced by orthonormal combinations of
    themselves, which span the same functions and so give the same standard errors.

    A characteristic with few values gets only the terms that tell them apart. The ranks of a flag
    move with its share of firms, and spare terms would fit months and then extrapolate.
    """

    def __init__(self, train: Rows, dummies: int, terms: int) -> None:
        features = train.features
        self.terms, self.first_dummy = terms, features.shape[1] - dummies
        low = features.min(axis=0)[: self.first_dummy]
        high = features.max(axis=0)[: self.first_dummy]
        # Ranks stay as they are; anything wider is mapped onto their range.
        is_wide = ((low < -1) | (high > 1)) & (high > low)
        self.centre = np.where(is_wide, (high + low) / 2, 0.0).astype(float)
        self.half_range = np.where(is_wide, (high - low) / 2, 1.0).astype(float)
        value_counts = _max_distinct_values(
            (m.features for m in train.by_month()), self.first_dummy, 2 * terms + 1
        )
        self.term_mask = (np.arange(2 * terms) < (value_counts[:, None] - 1).clip(1)).ravel()
        grid = fourier_terms(np.linspace(-1, 1, 201), terms)
        self.means = grid.mean(axis=0)
        self.mixing = np.linalg.inv(np.linalg.qr((grid - self.means) / np.sqrt(len(grid)), "r"))

    def __call__(self, features: Array) -> FloatArray:
        """The basis at these features, shaped (rows, basis functions)."""
        scaled = (features[:, : self.first_dummy] - self.centre) / self.half_range
        waves = (fourier_terms(scaled, self.terms) - self.means).reshape(-1, 2 * self.terms)
        orthonormal_terms = (waves @ self.mixing).reshape(len(features), -1)[:, self.term_mask]
        return np.column_stack(
            [np.ones(len(features)), orthonormal_terms, features[:, self.first_dummy :]]
        )


def clustered_root(months: Iterable[tuple[FloatArray, FloatArray]]) -> FloatArray:
    """A square root R of the coefficients' month-clustered covariance (Eq. 2.11).

    `months` gives each month's basis and residuals. The standard error of a portfolio with weights
    w and basis B is the length of w'BR. No small-sample factor.
    """
    gram: Array = np.zeros(())
    scores = []
    for basis, residuals in months:
        gram = gram + basis.T @ basis
        scores.append(residuals @ basis)
    root = np.linalg.pinv(gram, _COLLINEAR, hermitian=True) @ np.transpose(scores)
    return np.asarray(np.linalg.qr(root.T, "r")).T


def quartile_spread(draws: Array) -> FloatArray:
    """Along the last axis, the standard deviation of a normal with the same quartiles."""
    lower, upper = np.quantile(draws, [0.25, 0.75], axis=-1)
    return np.asarray((upper - lower) / (2 * critical_value(0.5)), float)


def standard_errors(loadings: Array, draws: Array) -> dict[str, FloatArray]:
    """The closed-form and bootstrap standard errors, and the larger of the two, by name.

    They are of firms or portfolios, from their rows of BR and their bootstrap forecasts.
    """
    closed_form, bootstrap = np.linalg.norm(loadings, axis=-1).astype(float), quartile_spread(draws)
    return {
        "se_closed_form": closed_form,
        "se_bootstrap": bootstrap,
        "se": np.maximum(closed_form, bootstrap),
    }
