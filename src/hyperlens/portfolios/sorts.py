"""Portfolios that are sorted on the forecast and on a second variable."""

import itertools

import numpy as np

from hyperlens.common.arrays import Array, Float32Array, FloatArray
from hyperlens.evaluation.quantiles import forecast_shares, quantile_shares
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.portfolios.rules import Legs, Market
from hyperlens.spec.rules import Rule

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


def double_sorted(
    market: Market, forecast: Float32Array, control: Array, rule: Rule, *, dependent: bool
) -> list[Portfolio]:
    """As `Market.sort`, for a `double_sort` with the rule's quantiles and weighting."""
    sizes, shares = market.weights(rule.weighting), np.empty((rule.quantiles, len(forecast)))
    for rows in itertools.starmap(slice, itertools.pairwise(market.starts)):
        shares[:, rows] = double_sort(
            forecast[rows], control[rows], sizes[rows], rule.quantiles, dependent=dependent
        ).T
    every = [*map(Legs, shares), Legs(shares[-1], shares[0])]
    return [market.hold(forecast, legs, market.weights("equal")) for legs in every]
