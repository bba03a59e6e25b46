"""Long-short portfolios under any rule, without the quantiles between their two legs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray, kernel
from hyperlens.evaluation.quantiles import above_percentile, monthly_percentile
from hyperlens.spec.rules import Rule, Weighting

_CAP_PERCENTILE = 80


class LongShort(NamedTuple):
    """A portfolio's monthly return and turnover; NaN where a leg is empty."""

    returns: FloatArray
    turnover: FloatArray  # The sum of absolute trades after drift; NaN in the first month.


class _Sort(NamedTuple):
    """Which firms are ranked against which."""

    groups: IntArray  # Each row's: its month, or its industry in it. -1 if it is not traded.
    reference: IntArray  # The rows that give the cut-offs, group by group.
    bounds: IntArray  # Where each group starts among those, and their count last.


@dataclass(frozen=True)
class Market:
    """The rows that can be traded, sorted by month. It keeps what rules have in common."""

    returns: FloatArray
    starts: IntArray
    previous: IntArray  # From `previous_places`.
    sizes: FloatArray | None = None
    industries: IntArray | None = None  # Numbered from 0.
    nyse: BoolArray | None = None
    _sorts: dict[tuple[object, ...], _Sort] = field(default_factory=dict)
    _weights: dict[Weighting, FloatArray] = field(default_factory=dict)

    def trade(self, forecast: Float32Array, rules: Sequence[Rule]) -> Iterator[LongShort]:
        """Each rule's top quantile of this forecast, less its bottom one."""
        return (LongShort(*scores) for scores, _ in self._trade(forecast, rules))

    def last_weights(self, forecast: Float32Array, rule: Rule) -> FloatArray:
        """What the rule holds at the start of the last month."""
        ((_, weights),) = self._trade(forecast, [rule])
        return weights[: self.starts[-1] - self.starts[-2]]

    def _trade(
        self, forecast: Float32Array, rules: Sequence[Rule]
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        ranked: dict[tuple[object, ...], Float32Array] = {}
        for rule in rules:
            key = rule.trade_above, rule.breakpoints, rule.neutral
            if key not in self._sorts:
                self._sorts[key] = self._sort(rule)
            sort = self._sorts[key]
            if key not in ranked:
                ranked[key] = forecast[sort.reference]
                for first, stop in itertools.pairwise(sort.bounds.tolist()):
                    ranked[key][first:stop].sort()
            cuts = _cut_offs(ranked[key], sort.bounds, rule.quantiles)
            rows = forecast, sort.groups, self._weight(rule.weighting), self.returns, self.previous
            yield _hold(*rows, self.starts, cuts, rule.hold)

    def _sort(self, rule: Rule) -> _Sort:
        groups = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        if rule.neutral == "industry":
            assert self.industries is not None
            groups = groups * (self.industries.max() + 1) + self.industries
        count = groups.max() + 1
        if rule.trade_above:
            groups[~above_percentile(self._sizes, self.starts, rule.trade_above)] = -1
        gives_cut_offs = groups >= 0
        if rule.breakpoints == "large" and self.nyse is not None:
            gives_cut_offs &= self.nyse
        elif rule.breakpoints == "large":
            gives_cut_offs &= self._sizes > monthly_percentile(self._sizes, self.starts, 50)
        reference = np.flatnonzero(gives_cut_offs)
        reference = reference[np.argsort(groups[reference], kind="stable")]
        return _Sort(groups, reference, np.searchsorted(groups[reference], np.arange(count + 1)))

    @property
    def _sizes(self) -> FloatArray:
        assert self.sizes is not None
        return self.sizes

    def _weight(self, weighting: Weighting) -> FloatArray:
        """What each row's weight is in proportion to. A firm with no size is not held."""
        if weighting not in self._weights:
            sizes = np.ones(len(self.returns)) if weighting == "equal" else self._sizes
            if weighting == "capped":
                sizes = np.minimum(sizes, monthly_percentile(sizes, self.starts, _CAP_PERCENTILE))
            self._weights[weighting] = np.nan_to_num(sizes).clip(0)
        return self._weights[weighting]


def previous_places(firms: IntArray, starts: IntArray) -> IntArray:
    """For each row, its firm's place among the rows of the month before; -1 if it had none."""
    previous, place = np.empty(len(firms), np.int64), np.full(firms.max() + 1, -1)
    for first, stop in itertools.pairwise(starts):
        previous[first:stop] = place[firms[first:stop]]
        place[:], place[firms[first:stop]] = -1, np.arange(stop - first)
    return previous


@kernel
def _cut_offs(ranked: Float32Array, bounds: IntArray, quantiles: int) -> FloatArray:
    """Per group and leg, the top first: its cut-off, and the share in it of a firm that is at it.

    Cut-offs are those of `pandas.qcut`. They are NaN for a group of fewer than two firms, and in
    one more row at the end, for the firms that are not traded.
    """
    cuts = np.full((len(bounds), 2, 2), np.nan)
    for group in range(len(bounds) - 1):
        values = ranked[bounds[group] : bounds[group + 1]]
        for leg in range(2 if len(values) > 1 else 0):
            whole, rest = divmod((1 if leg else quantiles - 1) * (len(values) - 1), quantiles)
            lower = np.float64(values[whole])
            cut = lower + (values[whole + 1] - lower) * rest / quantiles
            below, up_to = np.searchsorted(values, cut), np.searchsorted(values, cut, "right")
            share = (whole + 1 - below) / (up_to - below) if up_to > below else 1.0
            cuts[group, leg, 0], cuts[group, leg, 1] = cut, share if leg else 1 - share
            if values[0] == values[-1]:  # So that the legs cancel to the last bit.
                cuts[group, leg, 1] = 1 / quantiles
    return cuts


@kernel
def _hold(
    forecast: Float32Array,
    groups: IntArray,
    sizes: FloatArray,
    returns: FloatArray,
    previous: IntArray,
    starts: IntArray,
    cuts: FloatArray,
    hold: int,
) -> tuple[FloatArray, FloatArray]:
    """The monthly return and turnover of the mean of the last `hold` months' portfolios.

    With them come its weights in the last month.
    """
    width = np.diff(starts).max() + 1  # The last place stays empty: it is that of a new firm.
    legs, alive = np.zeros((hold, 2, width)), np.zeros(hold, np.bool_)
    drifted, old, net = np.zeros(width), np.zeros(width), np.zeros(width)
    scores = np.full((2, len(starts) - 1), np.nan)
    for month in range(len(starts) - 1):
        rows, count = slice(starts[month], starts[month + 1]), starts[month + 1] - starts[month]
        earned, places, totals = returns[rows], previous[rows], np.zeros((hold, 2))
        for age in range(hold):
            if age == month % hold:
                _form(forecast[rows], groups[rows], sizes[rows], cuts, legs[age], totals[age])
            elif alive[age]:
                _carry(places, legs[age], totals[age], net)
            alive[age] = totals[age, 0] > 0 and totals[age, 1] > 0
        old, drifted = drifted, old
        net[:], drifted[:], share, gain = 0, 0, 1 / alive.sum(), 0.0
        for age in range(hold):
            if alive[age]:
                gain += share * _earn(earned, legs[age], totals[age], share, net, drifted)
        trades = 0.0
        for row in range(count):
            trades += abs(net[row] - old[places[row]])
            old[places[row]] = 0
        for weight in old:  # What is left belongs to firms that have gone, and is sold.
            trades += abs(weight)
        if alive.any():
            scores[0, month], scores[1, month] = gain, trades if month else np.nan
    return scores, net


@kernel
def _form(
    forecast: Float32Array,
    groups: IntArray,
    sizes: FloatArray,
    cuts: FloatArray,
    legs: FloatArray,
    totals: FloatArray,
) -> None:
    """Fill both legs of a new portfolio with weights, and `totals` with their sums."""
    long, short = 0.0, 0.0
    for row in range(len(forecast)):
        value, group = forecast[row], groups[row]
        top = cuts[group, 0, 1] if value == cuts[group, 0, 0] else 1.0 * (value > cuts[group, 0, 0])
        low = cuts[group, 1, 1] if value == cuts[group, 1, 0] else 1.0 * (value < cuts[group, 1, 0])
        legs[0, row], legs[1, row] = top * sizes[row], low * sizes[row]
        long, short = long + legs[0, row], short + legs[1, row]
    totals[0], totals[1] = long, short


@kernel
def _carry(places: IntArray, legs: FloatArray, totals: FloatArray, scratch: FloatArray) -> None:
    """Move an older portfolio's weights to this month's rows, without the firms that have left."""
    for leg in range(2):
        total = 0.0
        for row in range(len(places)):
            scratch[row] = legs[leg, places[row]]
            total += scratch[row]
        for row in range(len(places)):
            legs[leg, row] = scratch[row]
        totals[leg] = total


@kernel
def _earn(
    returns: FloatArray,
    legs: FloatArray,
    totals: FloatArray,
    share: float,
    net: FloatArray,
    drifted: FloatArray,
) -> float:
    """A portfolio's return. Its legs drift, and its `share` goes into the weights of the whole."""
    long, short, per_long, per_short = 0.0, 0.0, 1 / totals[0], 1 / totals[1]
    for row in range(len(returns)):
        long, short = long + legs[0, row] * returns[row], short + legs[1, row] * returns[row]
    long, short = long * per_long, short * per_short
    grown_long = per_long / (1 + long) if long > -1 else 0.0
    grown_short = per_short / (1 + short) if short > -1 else 0.0
    for row in range(len(returns)):
        net[row] += share * (legs[0, row] * per_long - legs[1, row] * per_short)
        legs[0, row] *= (1 + returns[row]) * grown_long
        legs[1, row] *= (1 + returns[row]) * grown_short
        drifted[row] += share * (legs[0, row] - legs[1, row])
    return float(long - short)
