"""Accuracy by firm and by group of firms. Forecasts are shaped (models, rows)."""

from collections.abc import Iterable

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray
from hyperlens.evaluation.quantiles import quantile_shares


def rows_by_firm(firms: IntArray, least_months: int) -> list[IntArray]:
    """The rows of each firm that has at least so many."""
    order = np.argsort(firms, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(firms[order])) + 1)
    return [rows for rows in groups if len(rows) >= least_months]


def firm_r2(forecasts: Float32Array, returns: FloatArray, firms: list[IntArray]) -> FloatArray:
    """Each firm's R² against a zero forecast, shaped (firms, models).

    A firm that never moved has none.
    """
    moved = [rows for rows in firms if returns[rows].any()]
    r2 = [
        1 - ((returns[r] - forecasts[:, r]) ** 2).sum(axis=1) / (returns[r] @ returns[r])
        for r in moved
    ]
    return np.reshape(r2, (len(moved), len(forecasts)))


def forecast_correlations(forecasts: Float32Array, firms: list[IntArray]) -> FloatArray:
    """The mean over firms of the time-series correlation of two models' forecasts (Table C.1)."""
    return mean_correlations((forecasts[:, rows].T for rows in firms), len(forecasts))


def mean_correlations(blocks: Iterable[Array], columns: int) -> FloatArray:
    """The correlation of each pair of columns, averaged over the blocks in which both vary."""
    total, count = np.zeros((2, columns, columns))
    for block in blocks:
        values = block.astype(float)
        varies, centred = np.ptp(values, axis=0) > 0, values - values.mean(axis=0)
        unit = centred / np.where(varies, np.linalg.norm(centred, axis=0), np.inf)
        total += unit.T @ unit
        count += np.outer(varies, varies)
    return total / np.where(count > 0, count, np.nan)


def group_losses(
    forecasts: Float32Array, returns: FloatArray, sorter: FloatArray, starts: IntArray, groups: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Squared errors by month and by quantile of `sorter`.

    Firms are sorted anew each month. Per (month, group): the firms, and the zero forecast's squared
    error; and per (model, month, group) the squared error saved.
    """
    firms, zero = np.zeros((2, len(starts) - 1, groups))
    saved = np.zeros((len(forecasts), *firms.shape))
    for month in range(len(firms)):
        rows = starts[month] + np.flatnonzero(~np.isnan(sorter[starts[month] : starts[month + 1]]))
        shares, sorted_forecasts = quantile_shares(sorter[rows], groups), forecasts[:, rows]
        firms[month], zero[month] = shares.sum(axis=0), returns[rows] ** 2 @ shares
        saved[:, month] = (sorted_forecasts * (2 * returns[rows] - sorted_forecasts)) @ shares
    return firms, zero, saved
