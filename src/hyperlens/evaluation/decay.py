"""How one month's forecast stands to the returns and the forecasts of a later month."""

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray, kernel


@kernel
def later_scores(
    forecast: FloatArray,
    returns: FloatArray,
    forecast_order: IntArray,
    return_order: IntArray,
    firms: IntArray,
    starts: IntArray,
    pairs: IntArray,
) -> FloatArray:
    """Score a month's forecasts in a later month, among the firms that have a row in both.

    Args:
        forecast: Each row's. The rows are sorted by month.
        returns: Each row's.
        forecast_order: For each month, the places among its rows that sort its forecasts.
        return_order: The same for its returns.
        firms: Each row's firm, numbered from 0.
        starts: Each month's first row, and the row count last.
        pairs: The two months of each pair, shaped (pairs, 2).

    Returns:
        Shaped (3, pairs): the information on the later returns, and the rank correlations with
        those and with the later forecasts. NaN where it is undefined, and for under two firms.
    """
    scores, place_of = np.full((3, len(pairs)), np.nan), np.full(firms.max() + 1, -1)
    for pair in range(len(pairs)):
        now = slice(starts[pairs[pair, 0]], starts[pairs[pair, 0] + 1])
        later = slice(starts[pairs[pair, 1]], starts[pairs[pair, 1] + 1])
        slots, later_slots, count = _match(firms[now], firms[later], place_of)
        if count > 1:
            ranks = _centred_ranks(forecast[now], forecast_order[now], slots, count)
            of_returns = _centred_ranks(returns[later], return_order[later], later_slots, count)
            of_later = _centred_ranks(forecast[later], forecast_order[later], later_slots, count)
            values = _by_slot(forecast[now], slots, count)
            scores[0, pair] = _information(values, _by_slot(returns[later], later_slots, count))
            scores[1, pair], scores[2, pair] = _cosine(ranks, of_returns), _cosine(ranks, of_later)
    return scores


@kernel
def _match(own: IntArray, others: IntArray, place_of: IntArray) -> tuple[IntArray, IntArray, int]:
    """Number the firms that are in both months: each row's slot or -1, and how many there are."""
    slots, other_slots, count = np.full(len(own), -1), np.full(len(others), -1), 0
    for place in range(len(others)):
        place_of[others[place]] = place
    for place in range(len(own)):
        if place_of[own[place]] >= 0:
            slots[place] = count
            other_slots[place_of[own[place]]] = count
            count += 1
    for firm in others:
        place_of[firm] = -1
    return slots, other_slots, count


@kernel
def _by_slot(values: FloatArray, slots: IntArray, count: int) -> FloatArray:
    placed = np.empty(count + 1)  # Those without a slot all land in the last place.
    for place in range(len(values)):
        placed[slots[place]] = values[place]
    return placed[:count]


@kernel
def _information(forecast: FloatArray, returns: FloatArray) -> float:
    # From the first value, so that a constant forecast has deviations of exactly zero.
    total = squares = product = earned = 0.0
    for place in range(len(forecast)):
        deviation = forecast[place] - forecast[0]
        total, squares = total + deviation, squares + deviation * deviation
        product, earned = product + deviation * returns[place], earned + returns[place]
    variation = squares * len(forecast) - total * total
    if variation <= 0:
        return 0.0
    return float((product - total * earned / len(forecast)) / np.sqrt(variation))


@kernel
def _centred_ranks(values: FloatArray, order: IntArray, slots: IntArray, count: int) -> FloatArray:
    """The ranks of the `count` values that have a slot, by slot. Ties share their ranks."""
    kept, ranks, first = np.empty(count + 1, np.int64), np.empty(count), 0
    for place in order:
        kept[first] = place
        first += slots[place] >= 0
    first = 0
    for stop in range(1, count + 1):
        if stop == count or values[kept[stop]] != values[kept[first]]:
            for tied in range(first, stop):
                ranks[slots[kept[tied]]] = (first + stop - count) / 2
            first = stop
    return ranks


@kernel
def _cosine(first: FloatArray, second: FloatArray) -> float:
    product = first_squares = second_squares = 0.0
    for place in range(len(first)):
        product += first[place] * second[place]
        first_squares += first[place] * first[place]
        second_squares += second[place] * second[place]
    return float(product / np.sqrt(first_squares * second_squares))
