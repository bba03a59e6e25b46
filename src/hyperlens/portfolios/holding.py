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
        rows = slice(starts[month], starts[month + 1])
        totals = np.zeros((hold, sides, 2))  # Each leg's weights, and its weighted returns.
        for age in range(hold):
            for side in range(sides):
                leg = legs[age, side]
                if age == month % hold:
                    shares = short[rows] if side else long[rows]
                    totals[age, side] = _form(shares, sizes[rows], returns[rows], leg)
                elif alive[age]:
                    totals[age, side] = _carry(previous[rows], returns[rows], leg, net)
            alive[age] = totals[age, :, 0].min() > 0
        old, drifted = drifted, old
        net[:], drifted[:] = 0, 0
        for age in range(hold):
            for side in range(sides if alive[age] else 0):
                share, total = (-1 if side else 1) / alive.sum(), totals[age, side, 0]
                earned = totals[age, side, 1] / total
                _drift(returns[rows], legs[age, side], total, earned, share, net, drifted)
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
def _form(
    shares: FloatArray, sizes: FloatArray, returns: FloatArray, leg: FloatArray
) -> tuple[float, float]:
    """Fill a new leg with weights. Return their sum, and that of the weighted returns."""
    total = earned = 0.0
    for row in range(len(shares)):
        leg[row] = weight = shares[row] * sizes[row]
        total, earned = total + weight, earned + weight * returns[row]
    return total, earned


@kernel
def _carry(
    places: IntArray, returns: FloatArray, leg: FloatArray, scratch: FloatArray
) -> tuple[float, float]:
    """As `_form`, from an older leg: it moves to this month's rows, less the firms that left."""
    total = earned = 0.0
    for row in range(len(places)):
        scratch[row] = weight = leg[places[row]]
        total, earned = total + weight, earned + weight * returns[row]
    for row in range(len(places)):
        leg[row] = scratch[row]
    return total, earned


@kernel
def _drift(
    returns: FloatArray,
    leg: FloatArray,
    total: float,
    earned: float,
    share: float,
    net: FloatArray,
    drifted: FloatArray,
) -> None:
    """Let a leg's weights drift, and add its `share` to those of the whole, before and after."""
    scale, growth = share / total, 1 / total / (1 + earned) if earned > -1 else 0.0
    for row in range(len(returns)):
        net[row] += scale * leg[row]
        leg[row] *= (1 + returns[row]) * growth
        drifted[row] += share * leg[row]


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
