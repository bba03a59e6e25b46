"""Quantiles of firms. Firms tied across a boundary share the quantiles that they span."""

import itertools
from collections.abc import Iterator

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, FloatArray, IntArray, kernel

# Forecasts closer together than this differ by float32 rounding, not by anything learnt.
SAME_FORECAST = 1e-8


def portfolio_edges(firms: int, portfolios: int) -> IntArray:
    """Where each portfolio starts among sorted firms, and their count last: as `pandas.qcut`."""
    return np.append(0, np.arange(1, portfolios + 1) * (firms - 1) // portfolios + 1)


def peer_rows(starts: IntArray, countries: IntArray | None = None) -> Iterator[slice | IntArray]:
    """The rows of each month, or with `countries` of each country in each month."""
    for first, stop in itertools.pairwise(starts):
        if countries is None:
            yield slice(first, stop)
        else:
            own = countries[first:stop]
            yield from (first + np.flatnonzero(own == country) for country in np.unique(own))


def monthly_percentile(
    values: FloatArray, starts: IntArray, percentile: float, countries: IntArray | None = None
) -> FloatArray:
    """For each row, that percentile of the known values of its month and country, or NaN."""
    cuts = np.full(len(values), np.nan)
    for rows in peer_rows(starts, countries):
        if len(known := values[rows][~np.isnan(values[rows])]):
            cuts[rows] = np.percentile(known, percentile)
    return cuts


def above_percentile(
    sizes: FloatArray, starts: IntArray, percentile: float, countries: IntArray | None = None
) -> BoolArray:
    """The rows whose size is known, and not under that percentile of their month and country."""
    return np.asarray(sizes >= monthly_percentile(sizes, starts, percentile, countries))


def quantile_shares(values: FloatArray, portfolios: int) -> FloatArray:
    """Each firm's share in each portfolio, shaped (firms, portfolios). A row sums to 1."""
    return _shares_from_order(values, np.argsort(values), portfolio_edges(len(values), portfolios))


def forecast_shares(forecast: Array, portfolios: int) -> FloatArray:
    """Each firm's share in each portfolio of a sort on the forecast.

    As `quantile_shares`; but with a constant forecast, every portfolio is the same.
    """
    values = forecast.astype(float)
    if np.ptp(values) <= SAME_FORECAST:
        return np.ones((len(values), portfolios))
    return quantile_shares(values, portfolios)


@kernel
def _shares_from_order(values: FloatArray, order: IntArray, edges: IntArray) -> FloatArray:
    shares, first = np.zeros((len(values), len(edges) - 1)), 0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or values[order[stop]] != values[order[first]]:
            for portfolio in range(len(edges) - 1):
                overlap = min(stop, edges[portfolio + 1]) - max(first, edges[portfolio])
                for rank in range(first, stop if overlap > 0 else first):
                    shares[order[rank], portfolio] = overlap / (stop - first)
            first = stop
    return shares
