"""Imputation of missing characteristics, one month after another: by the median, or by B-XS.

Local B-XS (Bryzgalova, Lerner, Lettau and Pelger) predicts a missing characteristic from the
firm's other characteristics this month, through a few latent factors, and from its own last
observed value. No later month is ever seen.
"""

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.spec.schema import Bxs

_MIN_REGRESSION_FIRMS = 10


def fill_with_median(values: FloatArray) -> FloatArray:
    """Fill each characteristic's gaps with its median over one month's firms.

    A characteristic that no firm has this month becomes 0.
    """
    filled = values.copy()
    for row in filled:
        missing = np.isnan(row)
        if missing.any():
            row[missing] = 0.0 if missing.all() else np.median(row[~missing])
    return filled


class BxsImputer:
    """The local B-XS imputer. It remembers each firm's last values, so give it months in order."""

    def __init__(self, settings: Bxs, firms: int, characteristics: int) -> None:
        self._settings = settings
        self._last_value, self._last_residual = np.full((2, firms, characteristics), np.nan)
        self._fixed_loadings: FloatArray | None = None

    def fill(self, month: int, firms: IntArray, ranks: FloatArray) -> FloatArray:
        """Impute one month's missing ranks.

        Ranks are in [-1, 1], shaped (characteristics, firms). Thinly observed firms keep NaN.
        """
        is_eligible = np.count_nonzero(~np.isnan(ranks), axis=0) >= self._settings.min_observed
        if not is_eligible.any():
            return ranks
        firms, observed = firms[is_eligible], ~np.isnan(ranks.T[is_eligible])
        values = np.where(observed, ranks.T[is_eligible] / 2, 0.0)
        fitted, leave_one_out = self._fit_cross_section(
            self._loadings(month, values, observed), values, observed
        )
        last_value, last_residual = self._last_value[firms], self._last_residual[firms]
        predicted = _predict_with_history(
            np.stack([leave_one_out, last_value, last_residual]), values, observed
        )
        self._last_value[firms] = np.where(observed, values, last_value)
        self._last_residual[firms] = np.where(observed, values - fitted, last_residual)
        filled = ranks.copy()
        filled[:, is_eligible] = 2 * np.where(observed, values, predicted.clip(-0.5, 0.5)).T
        return filled

    def _loadings(self, month: int, values: FloatArray, observed: BoolArray) -> FloatArray:
        if self._fixed_loadings is not None:
            return self._fixed_loadings
        # Ranks have a mean of zero, so the mean product over firms that have both is a covariance.
        indicators = observed.astype(float)
        eigenvalues, eigenvectors = np.linalg.eigh(
            values.T @ values / np.maximum(indicators.T @ indicators, 1)
        )
        top = slice(-self._settings.factors, None)
        loadings: FloatArray = eigenvectors[:, top] * np.sqrt(eigenvalues[top].clip(0))
        covariance_month = self._settings.covariance_month
        if covariance_month is not None and month >= covariance_month:
            self._fixed_loadings = loadings
        return loadings

    def _fit_cross_section(
        self, loadings: FloatArray, values: FloatArray, observed: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each firm's ridge fit, and the same with each characteristic left out of its own."""
        count = loadings.shape[1]
        outer = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), -1)
        grams = (observed @ outer).reshape(-1, count, count) + self._settings.ridge * np.eye(count)
        inverses = np.linalg.inv(grams)
        fitted = np.einsum("fij,fj->fi", inverses, values @ loadings) @ loadings.T
        leverage = observed * (inverses.reshape(len(values), -1) @ outer.T)
        return fitted, (fitted - leverage * values) / (1 - leverage)


def _predict_with_history(
    regressors: FloatArray, values: FloatArray, observed: BoolArray
) -> FloatArray:
    """Per characteristic, regress on (cross-section, last value, last residual) and predict."""
    has_history = ~np.isnan(regressors[1])
    sample = observed & has_history
    design = np.where(sample, regressors, 0.0).transpose(2, 0, 1).copy()
    inverses = np.linalg.pinv(design @ design.transpose(0, 2, 1), 1e-12, hermitian=True)
    slopes = (inverses @ (design @ values.T[:, :, None]))[:, :, 0]
    usable = has_history & (sample.sum(axis=0) >= _MIN_REGRESSION_FIRMS)
    predicted: FloatArray = np.einsum("rfc,cr->fc", regressors, slopes)
    return np.where(usable, predicted, regressors[0])


def fill_in_original_units(values: FloatArray, ranks: FloatArray) -> FloatArray:
    """Fill each characteristic's gaps with its observed values' quantile at `ranks`."""
    filled = values.copy()
    for row, row_ranks in zip(filled, ranks, strict=True):
        missing = np.isnan(row)
        known_values = np.sort(row[~missing])
        if len(known_values):
            row[missing] = np.interp(
                (row_ranks[missing] + 1) / 2 * (len(known_values) + 1) - 1,
                range(len(known_values)),
                known_values,
            )
    return filled
