"""What each of a market's rows costs to trade, under a study's settings."""

from collections.abc import Callable

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.common.firms import countries_of
from hyperlens.evaluation.quantiles import peer_rows
from hyperlens.portfolios.portfolio import BASIS_POINT, CostRates
from hyperlens.spec.costs import Costs, Impact, PerFirm
from hyperlens.spec.roles import COST_PREFIX

# Jensen, Kelly, Malamud and Pedersen: trading 1% of a day's volume costs 0.1% of the amount.
_KYLE_LAMBDA = 0.2


def cost_rates(costs: Costs, rows: pl.DataFrame, starts: IntArray) -> CostRates:
    """The rates for these rows. `starts` has each month's first row, and the row count last."""
    flat = BASIS_POINT * costs.flat_bps
    if costs.is_flat:
        return CostRates(flat)
    by_row = np.zeros((len(rows), 3))
    if isinstance(costs.cost_bps, PerFirm):
        by_row[:, 0] = BASIS_POINT * _basis_points(costs.cost_bps, rows, starts)
    if isinstance(borrowing := costs.borrow_bps or 0.0, PerFirm):
        by_row[:, 1] = BASIS_POINT / 12 * _basis_points(borrowing, rows, starts)
    else:
        by_row[:, 1] = BASIS_POINT / 12 * borrowing
    if costs.impact:
        volume = _filled(daily_volume(costs.impact, rows), starts, np.nanmin)
        by_row[:, 2] = _KYLE_LAMBDA / 2 / volume
    return CostRates(flat, by_row, costs.capital[0] if costs.capital else 0.0)


def daily_volume(impact: Impact, rows: pl.DataFrame) -> FloatArray:
    """Each row's trading volume on a day; NaN if it has none."""
    if impact.daily_volume is not None:
        volume = rows[COST_PREFIX + impact.daily_volume].to_numpy()
    else:
        volume = rows["size"].to_numpy() * impact.share_of_size
    return np.where(volume > 0, volume, np.nan)


def _basis_points(rate: PerFirm, rows: pl.DataFrame, starts: IntArray) -> FloatArray:
    if rate.by_size is None:
        return _filled(rows[f"{COST_PREFIX}{rate.column}"].to_numpy(), starts, np.nanmax)
    sizes, groups = rows["size"].to_numpy(), np.zeros(len(rows), int)
    places = np.arange(len(rows))
    for peers in peer_rows(starts, countries_of(rows)):
        if len(known := places[peers][~np.isnan(sizes[peers])]):
            cuts = np.quantile(sizes[known], np.arange(1, len(rate.by_size)) / len(rate.by_size))
            groups[known] = np.searchsorted(cuts, sizes[known])
    return np.array(rate.by_size)[groups]


def _filled(
    values: FloatArray, starts: IntArray, worst: Callable[[FloatArray], float]
) -> FloatArray:
    """The values, with the month's `worst` in place of a missing one."""
    months = np.split(values, starts[1:-1])
    return np.concatenate([np.where(np.isnan(month), worst(month), month) for month in months])
