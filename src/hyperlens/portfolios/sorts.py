"""Portfolios from single and double sorts on forecasts, and what they earn each month."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray, IntArray, kernel
from hyperlens.evaluation.quantiles import forecast_shares, quantile_shares

SORTINGS = ("independent", "dependent")


def double_sort(
    forecast: Array, control: Array, sizes: FloatArray, portfolios: int, *, dependent: bool
) -> FloatArray:
    """Weights of portfolios sorted on the forecast and on `control`, shaped (firms, portfolios).

    Each portfolio weighs its cells, one per quantile of `control`, the same, and leaves out empty
    ones. A firm with no `control` is not held.
    """
    weights, eligible = np.zeros((len(forecast), portfolios)), np.flatnonzero(~np.isnan(control))
    if not len(eligible):
        return weights
    all_shares, cell_counts = forecast_shares(forecast[eligible], portfolios), np.zeros(portfolios)
    for quantile in quantile_shares(control[eligible].astype(float), portfolios).T:
        if len(rows := np.flatnonzero(quantile)):
            firms = eligible[rows]
            shares = forecast_shares(forecast[firms], portfolios) if dependent else all_shares[rows]
            cells = shares * (quantile[rows] * sizes[firms])[:, None]
            totals = cells.sum(axis=0)
            weights[firms] += cells / np.where(totals > 0, totals, 1)
            cell_counts += totals > 0
    weights /= cell_counts.clip(1)
    return weights


@dataclass(frozen=True)
class SortedPortfolios:
    """The monthly realised return, predicted return and turnover of sorted portfolios.

    Shaped (portfolios + 1, months), the top minus the bottom last. NaN where one is empty.
    """

    realised: FloatArray
    predicted: FloatArray
    turnover: FloatArray  # The sum of absolute trades after drift; NaN in the first month.


def sort_portfolios(
    forecast: Float32Array,
    returns: FloatArray,
    sizes: FloatArray,
    firms: IntArray,
    starts: IntArray,
    portfolios: int,
    shares_of: Callable[[slice], FloatArray] | None = None,
) -> SortedPortfolios:
    """Sort firms into portfolios each month, and record their returns and turnover.

    Weights are in proportion to `sizes`; a firm with a size of 0 is sorted but not held.

    `shares_of` a month's rows replaces the sort on the forecast alone.
    """
    realised, predicted, turnover = np.full((3, portfolios + 1, len(starts) - 1), np.nan)
    old_weights, old_firms = np.zeros((firms.max() + 1, portfolios + 1)), firms[:0]
    for month in range(len(starts) - 1):
        rows = slice(starts[month], starts[month + 1])
        values = forecast[rows].astype(float)
        shares = shares_of(rows) if shares_of else forecast_shares(values, portfolios)
        month_arrays = (values, returns[rows].copy(), sizes[rows].copy(), firms[rows].copy())
        realised[:, month], predicted[:, month], turnover[:, month] = _rebalance(
            shares, *month_arrays, old_firms, old_weights
        )
        old_firms = month_arrays[-1]
    turnover[:, 0] = np.nan
    return SortedPortfolios(realised, predicted, turnover)


@kernel
def _rebalance(
    shares: FloatArray,
    forecast: FloatArray,
    returns: FloatArray,
    sizes: FloatArray,
    firms: IntArray,
    old_firms: IntArray,
    old_weights: FloatArray,
) -> FloatArray:
    """One month's realised and predicted return and turnover.

    `old_weights` holds last month's weights after drift, and is updated to this month's.
    """
    count = shares.shape[1]
    totals, weights, scores = (
        np.zeros(count),
        np.empty((len(firms), count + 1)),
        np.zeros((3, count + 1)),
    )
    for row in range(len(firms)):
        for p in range(count):
            totals[p] += shares[row, p] * sizes[row]
    scale = np.where(totals > 0, 1 / totals, 0.0)
    for row in range(len(firms)):
        for p in range(count):
            weights[row, p] = shares[row, p] * sizes[row] * scale[p]
        weights[row, count] = weights[row, count - 1] - weights[row, 0]
        for p in range(count + 1):
            scores[0, p] += weights[row, p] * returns[row]
            scores[1, p] += weights[row, p] * forecast[row]
            scores[2, p] += abs(weights[row, p] - old_weights[firms[row], p])
            old_weights[firms[row], p] = 0
    for firm in old_firms:  # What is left belongs to firms that have gone, and is sold.
        for p in range(count + 1):
            scores[2, p] += abs(old_weights[firm, p])
            old_weights[firm, p] = 0
    growth = np.where(scores[0] > -1, 1 / (1 + scores[0]), 0.0)
    for row in range(len(firms)):
        firm_weights = old_weights[firms[row]]
        for p in range(count):
            firm_weights[p] = weights[row, p] * (1 + returns[row]) * growth[p]
        firm_weights[count] = firm_weights[count - 1] - firm_weights[0]
    for p in range(count + 1):
        if (totals[p] if p < count else min(totals[0], totals[-1])) == 0:
            scores[:, p] = np.nan
    return scores
