"""How one month's forecast stands to the returns and the forecasts of a later month."""

from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import Array, FloatArray, IntArray, kernel


class Ranked(NamedTuple):
    """A value for each row, and its place among those of its month."""

    values: FloatArray
    # Shaped (rows, 3): the row's place when its month is sorted, the first place of the values that
    # are tied with it, and the place after their last.
    places: Array


def rank_by_month(values: Array, starts: IntArray) -> Ranked:
    """Rank each month's values. `starts` has each month's first row, and the row count last."""
    order = np.concatenate([np.argsort(month) for month in np.split(values, starts[1:-1])])
    exact = values.astype(float)
    return Ranked(exact, _places(exact, order, starts))


@kernel
def _places(values: FloatArray, order: IntArray, starts: IntArray) -> Array:
    places = np.empty((len(values), 3), np.uint32)
    for month in range(len(starts) - 1):
        rows, first = starts[month] + order[starts[month] : starts[month + 1]], 0
        for stop in range(1, len(rows) + 1):
            if stop == len(rows) or values[rows[stop]] != values[rows[first]]:
                for place in range(first, stop):
                    places[rows[place], 0], places[rows[place], 1] = place, first
                    places[rows[place], 2] = stop
                first = stop
    return places


@kernel
def later_scores(
    forecast: Ranked, returns: Ranked, firms: IntArray, starts: IntArray, pairs: IntArray
) -> FloatArray:
    """Score a month's forecasts in a later month, among the firms that have a row in both.

    Args:
        forecast: Each row's. The rows are sorted by month.
        returns: Each row's.
        firms: Each row's firm, numbered from 0.
        starts: Each month's first row, and the row count last.
        pairs: The two months of each pair, shaped (pairs, 2).

    Returns:
        Shaped (3, pairs): the information on the later returns, and the rank correlations with
        those and with the later forecasts. NaN where it is undefined, and for under two firms.
    """
    scores, row_of = np.full((3, len(pairs)), np.nan), np.full(firms.max() + 1, -1)
    for pair in range(len(pairs)):
        first, stop = starts[pairs[pair, 0]], starts[pairs[pair, 0] + 1]
        later_first, later_stop = starts[pairs[pair, 1]], starts[pairs[pair, 1] + 1]
        rows, later = _match(firms, (first, stop), (later_first, later_stop), row_of)
        if len(rows) > 1:
            ranks = _centred_ranks(forecast.places, rows, stop - first)
            of_returns = _centred_ranks(returns.places, later, later_stop - later_first)
            of_later = _centred_ranks(forecast.places, later, later_stop - later_first)
            scores[0, pair] = _information(forecast.values, rows, returns.values, later)
            scores[1, pair], scores[2, pair] = _cosine(ranks, of_returns), _cosine(ranks, of_later)
    return scores


@kernel
def _match(
    firms: IntArray, now: tuple[int, int], later: tuple[int, int], row_of: IntArray
) -> tuple[Array, Array]:
    """The rows in either month of the firms that are in both. `row_of` is room to work."""
    rows, later_rows = np.empty(now[1] - now[0], np.uint32), np.empty(now[1] - now[0], np.uint32)
    for row in range(later[0], later[1]):
        row_of[np.uint64(firms[row])] = row
    count = 0
    for row in range(now[0], now[1]):
        found = row_of[np.uint64(firms[row])]
        rows[np.uint64(count)], later_rows[np.uint64(count)] = row, found
        count += later[0] <= found < later[1]
    return rows[:count], later_rows[:count]


@kernel
def _information(forecast: FloatArray, rows: Array, returns: FloatArray, later: Array) -> float:
    # From the first value, so that a constant forecast has deviations of exactly zero.
    total = squares = product = earned = 0.0
    for firm in range(len(rows)):
        deviation, realised = forecast[rows[firm]] - forecast[rows[0]], returns[later[firm]]
        total, squares = total + deviation, squares + deviation * deviation
        product, earned = product + deviation * realised, earned + realised
    variation = squares * len(rows) - total * total
    if variation <= 0:
        return 0.0
    return float((product - total * earned / len(rows)) / np.sqrt(variation))


@kernel
def _centred_ranks(places: Array, rows: Array, firms: int) -> Array:
    """Twice the ranks of these rows among themselves, less their mean. Ties share their ranks."""
    below, ranks, count = np.zeros(firms + 1, np.int32), np.empty(len(rows), np.int32), 0
    for row in rows:
        below[places[row, 0]] = 1
    for place in range(len(below)):
        below[place], count = count, count + below[place]
    for firm in range(len(rows)):
        ranks[firm] = below[places[rows[firm], 1]] + below[places[rows[firm], 2]] - count
    return ranks


@kernel
def _cosine(first: Array, second: Array) -> float:
    product = first_squares = second_squares = 0  # Whole numbers, whose sums are quick and exact.
    for place in range(len(first)):
        product += first[place] * second[place]
        first_squares += first[place] * first[place]
        second_squares += second[place] * second[place]
    return float(product / np.sqrt(np.float64(first_squares) * second_squares))
