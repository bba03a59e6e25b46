import itertools
from dataclasses import fields

import numpy as np
import pytest

from hyperlens.portfolios.deciles import DecileTrader
from hyperlens.portfolios.portfolio import CostRates, Portfolio
from hyperlens.portfolios.rules import Market, previous_places
from hyperlens.spec.rules import Rule


def awkward_market(random, *, costs_by_firm):
    """Firms come and go. Some months have one firm or no sizes, and one loses everything."""
    counts = [40, 55, 1, 30, 9, 60, 60, 2, 45, 50]
    starts = np.append(0, np.cumsum(counts))
    firms = np.concatenate([random.permutation(70)[:count] for count in counts])
    returns, sizes = random.normal(0, 0.1, len(firms)), random.lognormal(size=len(firms))
    sizes[random.random(len(firms)) < 0.1] = np.nan
    sizes[starts[3] : starts[4]], returns[starts[5] : starts[6]] = np.nan, -1
    rates = CostRates(0.001)
    if costs_by_firm:
        rates = CostRates(0.001, random.random((len(firms), 3)) / 100, 5.0)
    return Market(returns, starts, previous_places(firms, starts), sizes, rates=rates)


@pytest.mark.parametrize("costs_by_firm", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_many_forecasts_at_once_trade_as_each_does_alone(seed, costs_by_firm):
    random = np.random.default_rng(seed)
    market = awkward_market(random, costs_by_firm=costs_by_firm)
    forecasts = random.normal(size=(40, len(market.returns))).astype(np.float32)
    forecasts[10:20] = forecasts[10:20].round()  # Ties that span the deciles' edges.
    forecasts[20:25] = forecasts[20:25] > 1.5  # One tie that spans both.
    forecasts[25] = 0
    which = random.permutation(np.arange(45) % 40)
    constant = random.random((len(which), len(market.starts) - 1)) < 0.1
    trader, flattened = DecileTrader(market, ["equal", "value"], len(which)), forecasts[which]
    for month, (first, stop) in enumerate(itertools.pairwise(market.starts)):
        trader.trade(forecasts[:, first:stop], which, constant[:, month])
        flattened[constant[:, month], first:stop] = 1
    compared = [each.name for each in fields(Portfolio)]
    for index, forecast in enumerate(flattened):
        alone = market.trade(forecast, [Rule(10, "equal"), Rule(10, "value")])
        for ours, theirs in zip(trader.portfolios(index), alone, strict=True):
            for name in compared:
                np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-13)
            assert not np.nan_to_num(ours.returns[constant[index]]).any()


def test_a_diverged_forecast_leaves_the_others_alone():
    random = np.random.default_rng(0)
    market = awkward_market(random, costs_by_firm=True)
    forecasts = random.normal(size=(3, len(market.returns))).astype(np.float32)
    forecasts[0, ::3], forecasts[1, ::2] = np.nan, np.inf
    trader = DecileTrader(market, ["equal"], 3)
    for first, stop in itertools.pairwise(market.starts):
        trader.trade(forecasts[:, first:stop], np.arange(3), np.zeros(3, bool))
    (alone,) = market.trade(forecasts[2], [Rule(10, "equal")])
    np.testing.assert_allclose(trader.portfolios(2)[0].net, alone.net, atol=1e-13)
