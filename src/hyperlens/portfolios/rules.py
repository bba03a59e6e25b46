"""A market, and the portfolios that any rule makes of a forecast for its rows."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hyperlens.common.arrays import BoolArray, Float32Array, FloatArray, IntArray
from hyperlens.evaluation.quantiles import above_percentile, monthly_percentile
from hyperlens.portfolios.holding import hold_legs, hold_weights
from hyperlens.portfolios.membership import band_shares, buffered
from hyperlens.portfolios.neutral import beyond_beta
from hyperlens.portfolios.portfolio import CostRates, Portfolio
from hyperlens.spec.rules import Rule, Weighting

_CAP_PERCENTILE = 80
_SAME_RETURN = 1e-14  # Two portfolios of the same firms differ by rounding.
_NO_LEG, _NO_POSITIONS = np.zeros(0), np.zeros((2, 0))


class Legs(NamedTuple):
    """Each row's share in the firms that a portfolio buys, and in any that it is set against."""

    long: FloatArray
    short: FloatArray = _NO_LEG


class _Groups(NamedTuple):
    """Which firms are ranked against which."""

    of_row: IntArray  # Its month, or its industry or country in that. -1 if it is not traded.
    reference: IntArray  # The rows that give the cut-offs, group by group.
    bounds: IntArray  # Where each group starts among those, and their count last.


class _Ranking:
    """A forecast, ranked within groups."""

    def __init__(self, forecast: Float32Array, groups: _Groups) -> None:
        self._forecast, self._groups, self._ranked = forecast, groups, forecast[groups.reference]
        for first, stop in itertools.pairwise(groups.bounds.tolist()):
            self._ranked[first:stop].sort()

    def band(self, lower: int, upper: int, parts: int, *, by_rank: bool = False) -> FloatArray:
        """Each row's share in the quantiles from `lower` to `upper`, of so many `parts`."""
        (of_row, _, bounds), band = self._groups, (lower, upper, parts)
        return band_shares(self._forecast, of_row, self._ranked, bounds, band, by_rank)


def _ranking_key(rule: Rule) -> tuple[int, str, str]:
    """Rules with the same key rank the same firms in the same way."""
    return rule.trade_above, rule.breakpoints, rule.neutral


def _legs_key(rule: Rule) -> tuple[int, str, int]:
    """Of rules with one ranking, those with the same key put the same firms in their legs."""
    return rule.quantiles, rule.side, rule.buffer


@dataclass(frozen=True)
class Market:
    """The rows that can be traded, sorted by month. It keeps what rules have in common."""

    returns: FloatArray
    starts: IntArray  # Each month's first row, and the row count last.
    previous: IntArray  # From `previous_places`.
    sizes: FloatArray | None = None
    industries: IntArray | None = None  # Numbered from 0.
    nyse: BoolArray | None = None
    betas: FloatArray | None = None
    rates: CostRates = field(default_factory=CostRates)
    countries: IntArray | None = None  # Numbered from 0. Sizes are compared within each.
    _groups: dict[tuple[int, str, str], _Groups] = field(default_factory=dict)
    _weights: dict[Weighting, FloatArray] = field(default_factory=dict)

    def trade(self, forecast: Float32Array, rules: Sequence[Rule]) -> list[Portfolio]:
        """Each rule's portfolio of this forecast."""
        portfolios: dict[Rule, Portfolio] = {}
        in_order = sorted(rules, key=lambda rule: (_ranking_key(rule), _legs_key(rule)))
        for alike in (list(group) for _, group in itertools.groupby(in_order, _ranking_key)):
            ranking = self._rank(forecast, alike[0])
            for same in (list(group) for _, group in itertools.groupby(alike, _legs_key)):
                legs = self._legs(ranking, same[0])
                portfolios |= {rule: self._of_rule(forecast, legs, rule) for rule in same}
        return [portfolios[rule] for rule in rules]

    def sort(self, forecast: Float32Array, rule: Rule) -> list[Portfolio]:
        """A rule's quantile portfolios from the lowest, and last the rule's own portfolio."""
        ranking, count = self._rank(forecast, rule), rule.quantiles
        legs, sizes = self._legs(ranking, rule), self.weights(rule.weighting)
        bottom = self._end(ranking, rule, top=False)
        between = (ranking.band(lower, lower + 1, count) for lower in range(1, count - 1))
        quantiles: Iterable[FloatArray] = itertools.chain([bottom], between, [legs.long])
        held = [self.hold(forecast, Legs(shares), sizes, rule.hold) for shares in quantiles]
        return [*held, self._of_rule(forecast, legs, rule)]

    def positions(
        self, forecast: Float32Array, rule: Rule, held: FloatArray | None = None
    ) -> FloatArray:
        """Each row's weight under a rule at the start of its month, and after its drift.

        `held` has the weights that the last month's firms really had in the month before. A buffer
        then keeps those, and not the ones that these forecasts would have bought.
        """
        ranking, positions = self._rank(forecast, rule), np.zeros((2, len(forecast)))
        legs = Legs(self._end(ranking, rule, top=True, held=held))
        if rule.side == "long_short":
            legs = Legs(legs.long, self._end(ranking, rule, top=False, held=held))
        self.hold(forecast, legs, self.weights(rule.weighting), rule.hold, positions)
        return positions

    def hold(
        self,
        forecast: Float32Array,
        legs: Legs,
        sizes: FloatArray,
        months: int = 1,
        positions: FloatArray = _NO_POSITIONS,
    ) -> Portfolio:
        """The portfolio that holds each month's legs for so many months, weighted by `sizes`."""
        market = self.returns, self.previous, self.starts, self.rates.by_row
        return Portfolio.of(
            hold_legs(legs.long, legs.short, sizes, forecast, *market, months, positions),
            self.rates,
        )

    def follow(self, forecast: Float32Array, weights: FloatArray) -> Portfolio:
        """The portfolio that has these weights on the rows, and the rest in cash."""
        market = self.returns, self.previous, self.starts, self.rates.by_row
        return Portfolio.of(hold_weights(weights, forecast, *market), self.rates)

    def with_rates(self, rates: CostRates) -> "Market":
        """The same market at other costs."""
        return replace(self, rates=rates)

    def weights(self, weighting: Weighting) -> FloatArray:
        """What each row's weight is in proportion to. A firm with no size is not held."""
        if weighting not in self._weights:
            sizes = np.ones(len(self.returns)) if weighting == "equal" else self._sizes
            if weighting == "capped":
                sizes = np.minimum(
                    sizes, monthly_percentile(sizes, self.starts, _CAP_PERCENTILE, self.countries)
                )
            self._weights[weighting] = np.nan_to_num(sizes).clip(0)
        return self._weights[weighting]

    def _of_rule(self, forecast: Float32Array, legs: Legs, rule: Rule) -> Portfolio:
        sizes = self.weights(rule.weighting)
        if rule.side == "long_short":
            return self.hold(forecast, legs, sizes, rule.hold)
        # The benchmark is held as long, or how often each is rebalanced would look like skill.
        top = self.hold(forecast, Legs(legs.long), sizes, rule.hold)
        benchmark = self.hold(forecast, Legs(legs.short), sizes, rule.hold)
        above = top.returns - benchmark.returns
        above[np.abs(above) < _SAME_RETURN] = 0
        # While a constant forecast only tracks the benchmark, it is as free as that is.
        is_active = (above != 0) | np.append(False, above[:-1] != 0)
        return replace(
            top,
            returns=above,
            predicted=top.predicted - benchmark.predicted,
            trading_cost=top.trading_cost * is_active,
            unit_impact=top.unit_impact * is_active,
        )

    def _legs(self, ranking: _Ranking, rule: Rule) -> Legs:
        top = self._end(ranking, rule, top=True)
        if rule.side == "long_only":
            return Legs(top, ranking.band(0, 1, 1))
        return Legs(top, self._end(ranking, rule, top=False))

    def _end(
        self, ranking: _Ranking, rule: Rule, *, top: bool, held: FloatArray | None = None
    ) -> FloatArray:
        """Each row's share in the top or the bottom portfolio."""

        def outer(width: int, parts: int, *, by_rank: bool = False) -> FloatArray:
            lower = parts - width if top else 0
            return ranking.band(lower, lower + width, parts, by_rank=by_rank)

        if rule.buffer * rule.quantiles <= 100:  # It is no wider than a quantile.
            return outer(1, rule.quantiles)
        entering, staying = outer(1, rule.quantiles), outer(rule.buffer, 100, by_rank=True)
        shares = buffered(entering, staying, self.previous, self.starts)
        if held is not None:
            last = slice(self.starts[-2], None)
            # A firm that was tied across the edge had only a part of a place, and keeps that.
            before = np.append(shares[self.starts[-3] : self.starts[-2]], 0)[self.previous[last]]
            before = np.where(before > 0, before, 1) * (held > 0 if top else held < 0)
            shares[last] = np.maximum(entering[last], np.minimum(before, staying[last]))
        return shares

    def _rank(self, forecast: Float32Array, rule: Rule) -> _Ranking:
        if (key := _ranking_key(rule)) not in self._groups:
            self._groups[key] = self._group(rule)
        groups = self._groups[key]
        if rule.neutral == "beta":
            assert self.betas is not None
            forecast = beyond_beta(forecast, self.betas, groups.of_row >= 0, self.starts)
        return _Ranking(forecast, groups)

    def _group(self, rule: Rule) -> _Groups:
        groups = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        if rule.neutral in ("industry", "country"):
            labels = self.industries if rule.neutral == "industry" else self.countries
            assert labels is not None
            groups = groups * (labels.max() + 1) + labels
        count = groups.max() + 1
        if rule.trade_above:
            groups[
                ~above_percentile(self._sizes, self.starts, rule.trade_above, self.countries)
            ] = -1
        gives_cut_offs = groups >= 0
        if rule.breakpoints == "large" and self.nyse is not None:
            gives_cut_offs &= self.nyse
        elif rule.breakpoints == "large":
            gives_cut_offs &= self._sizes > monthly_percentile(
                self._sizes, self.starts, 50, self.countries
            )
        reference = np.flatnonzero(gives_cut_offs)
        reference = reference[np.argsort(groups[reference], kind="stable")]
        return _Groups(groups, reference, np.searchsorted(groups[reference], np.arange(count + 1)))

    @property
    def _sizes(self) -> FloatArray:
        assert self.sizes is not None
        return self.sizes


def previous_places(firms: IntArray, starts: IntArray) -> IntArray:
    """For each row, its firm's place among the rows of the month before; -1 if it had none."""
    previous, place = np.empty(len(firms), np.int64), np.full(firms.max() + 1, -1)
    for first, stop in itertools.pairwise(starts):
        previous[first:stop] = place[firms[first:stop]]
        place[:], place[firms[first:stop]] = -1, np.arange(stop - first)
    return previous
