"""Each row's share in a portfolio that holds a band of its group's ranks."""

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray, kernel


@kernel
def band_shares(
    forecast: Float32Array,
    groups: IntArray,
    ranked: Float32Array,
    bounds: IntArray,
    band: tuple[int, int, int],
    by_rank: bool,
) -> FloatArray:
    """Each row's share in a band of quantiles. Firms that are tied across its edge share it.

    Args:
        forecast: Each row's.
        groups: Each row's group, or -1 if it is not traded.
        ranked: The forecasts that set the cut-offs, sorted within each group. A group with fewer
            than two is not traded.
        bounds: Where each group starts among those, and their count last.
        band: Such as (9, 10, 10) for the top decile: from 9 to 10 tenths.
        by_rank: Whether the edges are shares of the number of firms, and not `pandas.qcut`'s.
    """
    cuts = np.full((len(bounds), 4), np.nan)  # The last row is that of group -1.
    for group in range(len(bounds) - 1):
        if bounds[group + 1] - bounds[group] > 1:
            cuts[group] = cut_offs(ranked[bounds[group] : bounds[group + 1]], band, by_rank)
    shares = np.empty(len(forecast))
    for row in range(len(forecast)):
        group = groups[row]
        low, high, at_low, at_high = cuts[group, 0], cuts[group, 1], cuts[group, 2], cuts[group, 3]
        shares[row] = share_in_band(forecast[row], low, high, at_low, at_high)
    return shares


@kernel
def share_in_band(value: float, low: float, high: float, at_low: float, at_high: float) -> float:
    """A firm's share in the band with these `cut_offs`."""
    if value == high:
        return at_high
    if value == low:
        return at_low
    return 1.0 * ((value > low) & (value < high))


@kernel
def cut_offs(
    values: Float32Array, band: tuple[int, int, int], by_rank: bool
) -> tuple[float, float, float, float]:
    """A band's two cut-offs, and the share in it of a firm that is at each."""
    lower, upper, parts = band
    low, first = _edge(values, lower, parts, by_rank)
    high, stop = _edge(values, upper, parts, by_rank)
    if values[0] == values[-1]:  # So that the legs of a constant forecast cancel to the last bit.
        return low, high, (upper - lower) / parts, (upper - lower) / parts
    at_high = _share_of_ties(values, high, first, stop, 1.0)
    return low, high, _share_of_ties(values, low, first, stop, 0.0), at_high


@kernel
def _edge(values: Float32Array, part: int, parts: int, by_rank: bool) -> tuple[float, int]:
    """A quantile of sorted values, and how many of them count as being below it."""
    if part == 0:
        return -np.inf, 0
    if part == parts:
        return np.inf, len(values)
    if by_rank:
        count = part * len(values) // parts
        return (np.float64(values[count - 1]) if count else -np.inf), count
    whole, rest = divmod(part * (len(values) - 1), parts)
    lower = np.float64(values[whole])
    return lower + (values[whole + 1] - lower) * rest / parts, whole + 1


@kernel
def _share_of_ties(values: Float32Array, cut: float, first: int, stop: int, none: float) -> float:
    """The share of the values at the cut whose places lie in a band; `none` if none is at it."""
    below, up_to = int(np.searchsorted(values, cut)), int(np.searchsorted(values, cut, "right"))
    if up_to == below:
        return none
    return float(max(min(up_to, stop) - max(below, first), 0) / (up_to - below))


@kernel
def buffered(
    entering: FloatArray, staying: FloatArray, previous: IntArray, starts: IntArray
) -> FloatArray:
    """Each row's share in a leg that a firm enters by one band, and stays in by a wider one."""
    shares = entering.copy()
    for month in range(1, len(starts) - 1):
        for row in range(starts[month], starts[month + 1]):
            if previous[row] >= 0:
                held = shares[starts[month - 1] + previous[row]]
                shares[row] = max(shares[row], min(held, staying[row]))
    return shares
