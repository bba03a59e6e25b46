"""The top decile less the bottom, for many forecasts at once and a month at a time.

It gives what `Market.trade` gives for each forecast alone. It is several times as fast, because
both weightings share one sort, and only the firms that are held are visited.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, BoolArray, Float32Array, FloatArray, IntArray, kernel
from hyperlens.portfolios.membership import cut_offs, share_in_band
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.portfolios.rules import Market
from hyperlens.spec.rules import Weighting

DECILES = 10
_FORECASTS_AT_ONCE = 32  # So that a month of them stays in the processor's cache.


class _Holdings(NamedTuple):
    """The firms that each forecast holds at the end of a month, one forecast after another."""

    starts: IntArray  # Each forecast's first entry, and their count last.
    places: Array  # Each firm's place among the month's rows.
    weights: FloatArray  # After drift, shaped (weightings, entries).


class _Month(NamedTuple):
    """A month of a market. `holding` explains `previous` and `rates`."""

    returns: FloatArray
    sizes: FloatArray  # Shaped (weightings, firms).
    previous: IntArray
    rates: FloatArray
    old_rates: FloatArray
    old_firms: int


class DecileTrader:
    """Trades some forecasts through a market's months, which it must be given in order."""

    def __init__(self, market: Market, weightings: Sequence[Weighting], forecasts: int) -> None:
        self._market, self._month = market, 0
        self._sizes = [market.weights(weighting) for weighting in weightings]
        self._sums = np.zeros((len(market.starts) - 1, forecasts, len(weightings), 6))
        self._parts = [
            slice(first, first + _FORECASTS_AT_ONCE)
            for first in range(0, forecasts if weightings else 0, _FORECASTS_AT_ONCE)
        ]
        nothing = _Holdings(
            np.zeros(_FORECASTS_AT_ONCE + 1, np.int64),
            np.zeros(0, np.int32),
            np.zeros((len(weightings), 0)),
        )
        self._holdings = [nothing] * len(self._parts)

    def trade(self, forecasts: Float32Array, which: IntArray, constant: BoolArray) -> None:
        """Trade the next month.

        Args:
            forecasts: Shaped (any number, the month's firms).
            which: For each of the trader's forecasts, its row of those.
            constant: For each, whether it differs between firms only by noise.
        """
        market, starts = self._market, self._market.starts
        rows = slice(starts[self._month], starts[self._month + 1])
        before = slice(starts[max(self._month - 1, 0)], rows.start)
        month = _Month(
            market.returns[rows],
            np.array([sizes[rows] for sizes in self._sizes]),
            market.previous[rows],
            market.rates.by_row[rows],
            market.rates.by_row[before],
            int(before.stop - before.start),
        )
        for number, part in enumerate(self._parts):
            values = forecasts[which[part]]
            values[constant[part]] = values[constant[part], :1]
            self._holdings[number] = _trade_month(
                values,
                np.sort(values),
                month,
                self._holdings[number],
                self._sums[self._month, part],
            )
        self._month += 1

    def portfolios(self, forecast: int) -> list[Portfolio]:
        """One forecast's portfolio under each weighting, once every month has been traded."""
        by_weighting = self._sums[:, forecast].transpose(1, 2, 0).copy()
        return [Portfolio.of(sums, self._market.rates) for sums in by_weighting]


@kernel
def _trade_month(
    forecasts: Float32Array, ranked: Float32Array, month: _Month, old: _Holdings, sums: FloatArray
) -> _Holdings:
    """Fill `sums`, shaped (forecasts, weightings, 6) as in `holding`. Returns the new holdings."""
    count, firms = forecasts.shape
    starts, places = np.zeros(count + 1, np.int64), np.empty(count * firms + 1, np.int32)
    cuts, is_held = np.full((count, 2, 4), np.nan), np.empty(firms, np.uint8)
    for index in range(count):
        if firms > 1:
            cuts[index, 0] = cut_offs(ranked[index], (DECILES - 1, DECILES, DECILES), False)
            cuts[index, 1] = cut_offs(ranked[index], (0, 1, DECILES), False)
        values, top, bottom = forecasts[index], cuts[index, 0, 0], cuts[index, 1, 1]
        for firm in range(firms):
            is_held[firm] = (values[firm] >= top) | (values[firm] <= bottom)
        stop = np.uint64(starts[index])
        for firm in range(firms):  # Without a branch, which could not be predicted.
            places[stop] = firm
            stop += is_held[firm]
        starts[index + 1] = stop
    new = _Holdings(starts, places[: starts[-1]].copy(), np.zeros((len(month.sizes), starts[-1])))
    shares, unsold = np.empty((2, firms)), np.zeros(month.old_firms + 1)
    next_places = _next_places(month)
    for index in range(count):
        now = slice(starts[index], starts[index + 1])
        before = slice(old.starts[index], old.starts[index + 1])
        values, held, was_held = forecasts[index], new.places[now], old.places[before]
        for leg in range(2):
            low, high, at_low, at_high = cuts[index, leg]
            for entry in range(len(held)):
                value = values[np.uint64(held[entry])]
                shares[leg, entry] = share_in_band(value, low, high, at_low, at_high)
        for weighting in range(len(month.sizes)):
            old_weights, total = old.weights[weighting, before], sums[index, weighting]
            for entry in range(len(was_held)):
                unsold[np.uint64(was_held[entry])] = old_weights[entry]
            sizes, drifted = month.sizes[weighting], new.weights[weighting, now]
            _buy(values, held, shares, sizes, month, unsold, drifted, total)
            _sell_the_rest(was_held, next_places, month, unsold, total)
    return new


@kernel
def _next_places(month: _Month) -> IntArray:
    """For each firm of the month before, its place in this month, or -1 if it has gone."""
    places = np.full(month.old_firms + 1, -1)
    for firm in range(len(month.previous)):
        places[month.previous[firm]] = firm
    return places


@kernel
def _buy(
    forecast: Float32Array,
    held: Array,
    shares: FloatArray,
    sizes: FloatArray,
    month: _Month,
    unsold: FloatArray,
    drifted: FloatArray,
    sums: FloatArray,
) -> None:
    """Trade into the two legs. The old weights that this replaces are taken out of `unsold`."""
    returns, previous, rates = month.returns, month.previous, month.rates
    long_total = short_total = long_earned = short_earned = 0.0
    for entry in range(len(held)):
        firm = np.uint64(held[entry])
        long, short = shares[0, entry] * sizes[firm], shares[1, entry] * sizes[firm]
        long_total, long_earned = long_total + long, long_earned + long * returns[firm]
        short_total, short_earned = short_total + short, short_earned + short * returns[firm]
    if not (long_total > 0 and short_total > 0):
        sums[:] = np.nan
        return
    long_earned, short_earned = long_earned / long_total, short_earned / short_total
    long_scale, short_scale = 1 / long_total, 1 / short_total
    long_growth = long_scale / (1 + long_earned) if long_earned > -1 else 0.0
    short_growth = short_scale / (1 + short_earned) if short_earned > -1 else 0.0
    predicted = turnover = trading = borrowing = impact = 0.0
    for entry in range(len(held)):
        firm = np.uint64(held[entry])
        long, short = shares[0, entry] * sizes[firm], shares[1, entry] * sizes[firm]
        weight, gross = long_scale * long - short_scale * short, 1 + returns[firm]
        drifted[entry] = long * (gross * long_growth) - short * (gross * short_growth)
        trade, unsold[previous[firm]] = abs(weight - unsold[previous[firm]]), 0
        predicted, turnover = predicted + weight * forecast[firm], turnover + trade
        if len(rates):
            trading += rates[firm, 0] * trade
            borrowing += rates[firm, 1] * max(-weight, 0)
            impact += rates[firm, 2] * trade * trade
    sums[:] = long_earned - short_earned, predicted, turnover, trading, borrowing, impact


@kernel
def _sell_the_rest(
    was_held: Array, next_places: IntArray, month: _Month, unsold: FloatArray, sums: FloatArray
) -> None:
    """Sell what neither leg holds now. A firm that has gone is sold on its last terms."""
    rates, old_rates = month.rates, month.old_rates
    turnover = trading = impact = 0.0
    for entry in range(len(was_held)):
        place = np.uint64(was_held[entry])
        trade, unsold[place] = abs(unsold[place]), 0
        turnover += trade
        if len(rates):
            firm = next_places[place]
            trading += trade * (old_rates[place, 0] if firm < 0 else rates[firm, 0])
            impact += trade * trade * (old_rates[place, 2] if firm < 0 else rates[firm, 2])
    sums[2] += turnover
    sums[3] += trading
    sums[5] += impact
