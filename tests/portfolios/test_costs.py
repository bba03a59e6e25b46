"""Each kind of cost, against plain pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens.portfolios.costs import cost_rates
from hyperlens.spec.costs import Costs
from hyperlens.spec.rules import Rule
from tests.portfolios.test_rules import SOME_RULES, books, market_of, monthly, panel

BY_SIZE = [150, 60, 25, 10, 5]
EVERY_KIND = [
    {"cost_bps": {"by_size": BY_SIZE}, "borrow_bps": 30, "impact": {"share_of_size": 0.005}},
    {
        "cost_bps": {"column": "spread"},
        "borrow_bps": {"column": "spread"},
        "impact": {"daily_volume": "adv"},
    },
    {"cost_bps": 20, "borrow_bps": {"by_size": [400, 30]}, "impact": {"daily_volume": "adv"}},
]


def with_costs(seed=0):
    """A few firms have no spread, and a few no volume or a volume of zero."""
    rows, rng = panel(seed), np.random.default_rng(seed)
    spread, adv = rng.lognormal(3, 1, (2, len(rows)))
    gaps = rng.random((3, len(rows))) < 0.05
    adv = np.where(gaps[1], np.nan, np.where(gaps[2], 0, adv))
    return rows.assign(spread=np.where(gaps[0], np.nan, spread), adv=adv)


def priced(rows, **costs):
    named = pl.from_pandas(rows).rename({"spread": "cost:spread", "adv": "cost:adv"})
    market = market_of(rows)
    return market.with_rates(cost_rates(Costs(**costs), named, market.starts))


def rate_of(month, rate):
    if not isinstance(rate, dict):
        return pd.Series(rate / 1e4, month.index)
    if "column" in rate:
        return month[rate["column"]].fillna(month[rate["column"]].max()) / 1e4
    groups = pd.qcut(month["size"], len(rate["by_size"]), labels=False).fillna(0)
    return groups.map(dict(enumerate(rate["by_size"]))) / 1e4


def costs_by_pandas(rows, months, costs):
    """The three costs by month, for a capital of 1. `months` has each one's weights and trades."""
    found, before = [], None
    for (_, month), (weights, trades) in zip(
        rows.set_index("id").groupby("month"), months, strict=True
    ):
        impact = costs.get("impact", {"share_of_size": np.inf})
        volume = month[impact.get("daily_volume", "size")] * impact.get("share_of_size", 1)
        volume = volume.where(volume > 0).fillna(volume[volume > 0].min())
        terms = pd.DataFrame({"rate": rate_of(month, costs.get("cost_bps", 10)), "volume": volume})
        borrowing = (rate_of(month, costs.get("borrow_bps", 0)) / 12 * (-weights).clip(0)).sum()
        if before is None:
            found.append((0, borrowing, 0))
        else:
            known = terms.combine_first(before).loc[trades.index]
            trading, impact = known["rate"] @ trades.abs(), 0.1 / known["volume"] @ trades**2
            found.append((trading, borrowing, impact))
        before = terms
    return np.transpose(found)


def by_kind(portfolio):
    return [portfolio.trading_cost, portfolio.borrowing_cost, portfolio.unit_impact]


@pytest.mark.slow
@pytest.mark.parametrize("case", range(len(EVERY_KIND)))
def test_each_cost_of_a_rule_equals_that_of_pandas(case):
    rows, costs, rules = with_costs(), EVERY_KIND[case], SOME_RULES[case:18:3]
    traded = priced(rows, **costs, capital=[0.01, 5]).trade(np.array(rows["forecast"]), rules)
    for rule, portfolio in zip(rules, traded, strict=True):
        expected = costs_by_pandas(rows, [month[1:] for month in books(rows, rule)], costs)
        np.testing.assert_allclose(by_kind(portfolio), expected, atol=1e-14, err_msg=str(rule))
        np.testing.assert_allclose(portfolio.net, portfolio.returns - [1, 1, 0.01] @ expected)


def test_costs_of_any_weights_equal_those_of_pandas():
    rows, costs = with_costs(), EVERY_KIND[1]
    rows["weight"] = np.random.default_rng(0).normal(0, 0.02, len(rows))
    months, drifted = [], pd.Series(dtype=float)
    for _, month in rows.set_index("id").groupby("month"):
        months.append((month["weight"], month["weight"].sub(drifted, fill_value=0)))
        drifted = month["weight"] * (1 + month["ret"]) / (1 + month["weight"] @ month["ret"])
    market = priced(rows, **costs, capital=1)
    portfolio = market.follow(np.array(rows["forecast"]), np.array(rows["weight"]))
    np.testing.assert_allclose(by_kind(portfolio), costs_by_pandas(rows, months, costs))


def test_equal_costs_by_size_and_no_capital_give_the_flat_result():
    rows = with_costs()
    flat, by_size, without_capital = (
        priced(rows, **costs).trade(np.array(rows["forecast"]), [Rule(hold=2)])[0]
        for costs in (
            {"cost_bps": 25},
            {"cost_bps": {"by_size": [25, 25, 25]}},
            {"cost_bps": 25, "impact": {"share_of_size": 0.005}, "capital": [0, 100]},
        )
    )
    np.testing.assert_allclose(by_size.net, flat.net, atol=1e-16)
    np.testing.assert_array_equal(without_capital.net, flat.net)
    assert (flat.net[1:] < flat.returns[1:]).all()


@pytest.mark.parametrize("costs", EVERY_KIND)
def test_changing_later_months_leaves_earlier_costs_unchanged(costs):
    rows, other = with_costs(), with_costs(2)
    changed = pd.concat([rows[rows["month"] < 4], other[other["month"] >= 4]])
    first, second = (
        priced(each, **costs, capital=1).trade(np.array(each["forecast"]), SOME_RULES)
        for each in (rows, changed)
    )
    for before, after in zip(first, second, strict=True):
        np.testing.assert_allclose(monthly(before)[:, :4], monthly(after)[:, :4], atol=1e-15)
        assert before.costs[4] != after.costs[4]
