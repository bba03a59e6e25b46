"""Accuracy by firm and by group of firms. Forecasts are shaped (models, rows)."""

from collections.abc import Iterable
from dataclasses import dataclass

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


@dataclass(frozen=True)
class QuantileSums:
    """Sums over the firms of each month and quantile. Those of forecasts have models first."""

    firms: FloatArray
    returns: FloatArray
    squares: FloatArray  # Of the returns: the zero forecast's error.
    forecasts: FloatArray
    saved: FloatArray  # Squared error, against the zero forecast.


def quantile_sums(
    forecasts: Float32Array, returns: FloatArray, sorter: FloatArray, starts: IntArray, groups: int
) -> QuantileSums:
    """Sort the firms on `sorter` anew each month, and sum within each quantile."""
    of_firms = np.zeros((3, len(starts) - 1, groups))
    of_models = np.zeros((2, len(forecasts), len(starts) - 1, groups))
    for month in range(len(starts) - 1):
        rows = starts[month] + np.flatnonzero(~np.isnan(sorter[starts[month] : starts[month + 1]]))
        shares, f, r = quantile_shares(sorter[rows], groups), forecasts[:, rows], returns[rows]
        of_firms[:, month] = shares.sum(axis=0), r @ shares, r**2 @ shares
        of_models[:, :, month] = f @ shares, (f * (2 * r - f)) @ shares
    return QuantileSums(*of_firms, *of_models)
