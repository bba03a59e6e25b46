"""Imputation of missing characteristics, one month after another: by the median, or by B-XS.

Local B-XS (Bryzgalova, Lerner, Lettau and Pelger) predicts a missing characteristic from the
firm's other characteristics this month, through a few latent factors, and from its own last
observed value. No later month is ever seen.
"""

import numpy as np

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray
from hyperlens.spec.schema import Bxs

_LEAST_FIRMS_TO_REGRESS = 10


def fill_with_median(values: FloatArray) -> FloatArray:
    """A characteristic that no firm has this month becomes 0."""
    filled = values.copy()
    for row in filled:
        missing = np.isnan(row)
        if missing.any():
            row[missing] = 0.0 if missing.all() else np.median(row[~missing])
    return filled


class BxsImputer:
    def __init__(self, settings: Bxs, firms: int, characteristics: int) -> None:
        self._settings = settings
        self._last_value, self._last_residual = np.full((2, firms, characteristics), np.nan)
        self._fixed_loadings: FloatArray | None = None

    def fill(self, month: int, firms: IntArray, ranks: FloatArray) -> FloatArray:
        """Ranks in [-1, 1], shaped (characteristics, firms). Thinly observed firms keep NaN."""
        used = np.count_nonzero(~np.isnan(ranks), axis=0) >= self._settings.min_observed
        if not used.any():
            return ranks
        firms, observed = firms[used], ~np.isnan(ranks.T[used])
        values = np.where(observed, ranks.T[used] / 2, 0.0)
        fitted, left_out = self._cross_section(
            self._loadings(month, values, observed), values, observed
        )
        last_value, last_residual = self._last_value[firms], self._last_residual[firms]
        predicted = _with_history(np.stack([left_out, last_value, last_residual]), values, observed)
        self._last_value[firms] = np.where(observed, values, last_value)
        self._last_residual[firms] = np.where(observed, values - fitted, last_residual)
        filled = ranks.copy()
        filled[:, used] = 2 * np.where(observed, values, predicted.clip(-0.5, 0.5)).T
        return filled

    def _loadings(self, month: int, values: FloatArray, observed: BoolArray) -> FloatArray:
        if self._fixed_loadings is not None:
            return self._fixed_loadings
        # Ranks have a mean of zero, so the mean product over firms that have both is a covariance.
        seen = observed.astype(float)
        roots, vectors = np.linalg.eigh(values.T @ values / np.maximum(seen.T @ seen, 1))
        top = slice(-self._settings.factors, None)
        loadings: FloatArray = vectors[:, top] * np.sqrt(roots[top].clip(0))
        fixed = self._settings.covariance_month
        if fixed is not None and month >= fixed:
            self._fixed_loadings = loadings
        return loadings

    def _cross_section(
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


def _with_history(regressors: FloatArray, values: FloatArray, observed: BoolArray) -> FloatArray:
    """Per characteristic, regress on (cross-section, last value, last residual) and predict."""
    has_history = ~np.isnan(regressors[1])
    sample = observed & has_history
    design = np.where(sample, regressors, 0.0).transpose(2, 0, 1).copy()
    inverses = np.linalg.pinv(design @ design.transpose(0, 2, 1), 1e-12, hermitian=True)
    slopes = (inverses @ (design @ values.T[:, :, None]))[:, :, 0]
    usable = has_history & (sample.sum(axis=0) >= _LEAST_FIRMS_TO_REGRESS)
    predicted: FloatArray = np.einsum("rfc,cr->fc", regressors, slopes)
    return np.where(usable, predicted, regressors[0])


def in_original_units(values: FloatArray, ranks: FloatArray) -> FloatArray:
    """Fill each characteristic's gaps with its observed values' quantile at `ranks`."""
    filled = values.copy()
    for row, places in zip(filled, ranks, strict=True):
        missing = np.isnan(row)
        known = np.sort(row[~missing])
        if len(known):
            row[missing] = np.interp(
                (places[missing] + 1) / 2 * (len(known) + 1) - 1, range(len(known)), known
            )
    return filled
