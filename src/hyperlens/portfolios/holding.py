"""The monthly bookkeeping of a portfolio: what it earns, how its weights drift, what it trades.

Rows are sorted by month. `starts` has each month's first row and the row count last, and `previous`
has each row's place among the rows of the month before, or -1. `rates` has a row's cost of trading,
of borrowing and of impact, and no rows if these are all zero. Both functions give monthly sums,
shaped (6, months): the return, the forecast, the turnover, and the three costs.
"""

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray, kernel


@kernel
def hold_legs(
    long: FloatArray,
    short: FloatArray,
    sizes: FloatArray,
    forecast: Float32Array,
    returns: FloatArray,
    previous: IntArray,
    starts: IntArray,
    rates: FloatArray,
    hold: int,
    positions: FloatArray,
) -> FloatArray:
    """Hold the mean of the last `hold` months' portfolios. The sums are NaN while there is none.

    `long` and `short` have each row's share in that leg, and `short` may be empty. Unless it is
    empty, `positions` gets each row's weight at the start and at the end of its month.
    """
    width = np.diff(starts).max() + 1  # The last place stays empty: it is that of a new firm.
    sides = 2 if len(short) else 1
    legs, alive = np.zeros((hold, sides, width)), np.zeros(hold, np.bool_)
    drifted, old, net = np.zeros(width), np.zeros(width), np.zeros(width)
    sums, before = np.zeros((6, len(starts) - 1)), slice(0, 0)
    for month in range(len(starts) - 1):
        rows, totals = slice(starts[month], starts[month + 1]), np.zeros((hold, sides))
        for age in range(hold):
            for side in range(sides):
                if age == month % hold:
                    shares = short[rows] if side else long[rows]
                    totals[age, side] = _form(shares, sizes[rows], legs[age, side])
                elif alive[age]:
                    totals[age, side] = _carry(previous[rows], legs[age, side], net)
            alive[age] = totals[age].min() > 0
        old, drifted = drifted, old
        net[:], drifted[:] = 0, 0
        for age in range(hold):
            for side in range(sides if alive[age] else 0):
                share, leg = (-1 if side else 1) / alive.sum(), legs[age, side]
                earned = _earn(returns[rows], leg, totals[age, side], share, net, drifted)
                sums[0, month] += share * earned
        sums[1:, month] = _settle(
            net, old, forecast[rows], previous[rows], rates[rows], rates[before]
        )
        if not alive.any():
            sums[:, month] = np.nan
        if positions.size:
            count = starts[month + 1] - starts[month]
            positions[0, rows], positions[1, rows] = net[:count], drifted[:count]
        before = rows
    return sums


@kernel
def hold_weights(
    weights: FloatArray,
    forecast: Float32Array,
    returns: FloatArray,
    previous: IntArray,
    starts: IntArray,
    rates: FloatArray,
) -> FloatArray:
    """Hold these weights. What is not invested earns no excess return."""
    old = np.zeros(np.diff(starts).max() + 1)
    sums, before = np.zeros((6, len(starts) - 1)), slice(0, 0)
    for month in range(len(starts) - 1):
        rows = slice(starts[month], starts[month + 1])
        held, earned = weights[rows], (weights[rows] * returns[rows]).sum()
        sums[0, month] = earned
        sums[1:, month] = _settle(
            held, old, forecast[rows], previous[rows], rates[rows], rates[before]
        )
        old[:] = 0
        if earned > -1:
            old[: len(held)] = held * (1 + returns[rows]) / (1 + earned)
        before = rows
    return sums


@kernel
def _form(shares: FloatArray, sizes: FloatArray, leg: FloatArray) -> float:
    """Fill a new leg with weights, and return their sum."""
    total = 0.0
    for row in range(len(shares)):
        leg[row] = shares[row] * sizes[row]
        total += leg[row]
    return total


@kernel
def _carry(places: IntArray, leg: FloatArray, scratch: FloatArray) -> float:
    """Move an older leg to this month's rows, without the firms that have left. Return its sum."""
    total = 0.0
    for row in range(len(places)):
        scratch[row] = leg[places[row]]
        total += scratch[row]
    for row in range(len(places)):
        leg[row] = scratch[row]
    return total


@kernel
def _earn(
    returns: FloatArray,
    leg: FloatArray,
    total: float,
    share: float,
    net: FloatArray,
    drifted: FloatArray,
) -> float:
    """A leg's return. The leg drifts, and its `share` goes into the weights of the whole."""
    earned, scale = 0.0, 1 / total
    for row in range(len(returns)):
        earned += leg[row] * returns[row]
    earned *= scale
    growth = scale / (1 + earned) if earned > -1 else 0.0
    for row in range(len(returns)):
        net[row] += share * scale * leg[row]
        leg[row] *= (1 + returns[row]) * growth
        drifted[row] += share * leg[row]
    return earned


@kernel
def _settle(
    weights: FloatArray,
    old: FloatArray,
    forecast: Float32Array,
    places: IntArray,
    rates: FloatArray,
    old_rates: FloatArray,
) -> tuple[float, float, float, float, float]:
    """A month's forecast, turnover and costs, in trading from the `old` weights. Those are lost."""
    predicted = turnover = trading = borrowing = impact = 0.0
    for row in range(len(places)):
        trade, old[places[row]] = abs(weights[row] - old[places[row]]), 0
        predicted += weights[row] * forecast[row]
        turnover += trade
        if len(rates):
            trading += rates[row, 0] * trade
            borrowing += rates[row, 1] * max(-weights[row], 0)
            impact += rates[row, 2] * trade * trade
    for place in range(len(old)):  # What is left belongs to firms that have gone, and is sold.
        if old[place]:
            turnover += abs(old[place])
            if len(old_rates):
                trading += old_rates[place, 0] * abs(old[place])
                impact += old_rates[place, 2] * old[place] * old[place]
    return predicted, turnover, trading, borrowing, impact
