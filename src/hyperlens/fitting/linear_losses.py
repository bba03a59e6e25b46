"""The squared errors of linear fits, from each month's moments and without any forecast."""

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.fitting.labels import kept_rows
from hyperlens.fitting.walk import Walk


def moments_pay(coefficients: FloatArray) -> bool:
    """Whether moments are quicker than forecasts: with more configurations than coefficients."""
    return len(coefficients) > len(coefficients.T)


class LinearLosses:
    """The validation losses of a fit that has `coefficients`."""

    def __init__(self, walk: Walk, coefficients: FloatArray) -> None:
        self._walk = walk
        # In single precision, as in the forecasts. Equal ones must tie, however BLAS rounds.
        rounded = coefficients.astype(np.float32).astype(float)
        self._distinct, self._place = np.unique(rounded, axis=0, return_inverse=True)
        self._by_month: dict[range, tuple[int, FloatArray]] = {}

    def mse(self, months: range) -> FloatArray:
        """Each configuration's pooled MSE over these months, on the rows that the design leaves."""
        each = self._walk.matrix.nonempty_months(months)
        for month in (month for month in each if month not in self._by_month):
            self._by_month[month] = self._squared_errors(month)
        rows, squared_errors = zip(*map(self._by_month.__getitem__, each), strict=True)
        return np.asarray(sum(squared_errors) / sum(rows))[self._place]

    def _squared_errors(self, month: range) -> tuple[int, FloatArray]:
        """The month's number of rows, and r'r - 2 b'Z'r + b'Z'Zb for each distinct b."""
        kept = kept_rows(self._walk.matrix, month, self._walk.training)
        returns, slopes = self._walk.returns(month)[kept], self._distinct
        columns = np.ones((len(returns), slopes.shape[1]))
        columns[:, :-1] = self._walk.features(month)[kept]
        gains = (slopes * (2 * (returns @ columns) - slopes @ (columns.T @ columns))).sum(axis=1)
        return len(returns), (returns * returns).sum() - gains
