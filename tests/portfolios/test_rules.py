"""Each portfolio rule, against plain pandas."""

import itertools

import numpy as np
import pandas as pd
import pytest

from hyperlens.evaluation.quantiles import forecast_shares
from hyperlens.portfolios.rules import Legs, Market, previous_places
from hyperlens.spec.rules import Rule, Rules

RULES = Rules(
    quantiles=[3, 10],
    weighting=["equal", "value", "capped"],
    trade_above=[0, 20],
    breakpoints=["all", "large"],
    hold=[1, 3],
    neutral=["none", "industry"],
).combinations(10, has_size=True)


def panel(seed=0, firms=120, months=6):
    """Firms come and go, a few have no size, and one is alone in its industry."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(itertools.product(range(months), range(firms)), columns=["month", "id"])
    rows = rows[rng.random(len(rows)) > 0.1].reset_index(drop=True)
    return rows.assign(
        forecast=rng.normal(size=len(rows)).astype(np.float32),
        ret=rng.normal(0.01, 0.15, len(rows)),
        size=np.where(rng.random(len(rows)) > 0.03, rng.lognormal(0, 2, len(rows)), np.nan),
        industry=np.where(rows["id"] == 0, 3, rows["id"] % 3),
        nyse=rows["id"] % 4 == 0,
    )


def market_of(rows, *, nyse=False):
    starts = np.searchsorted(rows["month"], np.arange(rows["month"].max() + 2))
    returns, firms, *known = (np.array(rows[c]) for c in ("ret", "id", "size", "industry", "nyse"))
    return Market(returns, starts, previous_places(firms, starts), *known[: 2 + nyse])


def monthly(portfolio):
    return np.array([portfolio.returns, portfolio.predicted, portfolio.turnover, portfolio.net])


def formed(month, rule, nyse):
    """The weights of the two legs, by id."""
    size = month["size"]
    weights = {"equal": 1.0, "value": size, "capped": size.clip(upper=size.quantile(0.8))}
    large = month["nyse"] if nyse else size > size.median()
    month = month.assign(weight=weights[rule.weighting], large=large | (rule.breakpoints == "all"))
    if rule.trade_above:
        month = month[size >= size.quantile(rule.trade_above / 100)]
    long, short = [], []
    for _, group in month.groupby("industry") if rule.neutral == "industry" else [(0, month)]:
        forecast = group["forecast"].astype(float)
        if group["large"].sum() > 1:
            cuts = pd.qcut(forecast[group["large"]], rule.quantiles, retbins=True)[1].round(12)
            short.append(group["weight"][forecast.round(12) <= cuts[1]])
            long.append(group["weight"][forecast.round(12) > cuts[-2]])
    return [pd.concat(leg).dropna() for leg in (long, short)]


def by_pandas(rows, rule, *, nyse=False):
    held, drifted, results = [], pd.Series(dtype=float), []
    for _, month in rows.set_index("id").groupby("month"):
        held = [*held, formed(month, rule, nyse)][-rule.hold :]
        held = [[leg[leg.index.isin(month.index)] for leg in legs] for legs in held]
        net = mean_of(held)
        results.append(((net * month["ret"]).sum(), net.sub(drifted, fill_value=0).abs().sum()))
        held = [[(leg * (1 + month["ret"])).dropna() for leg in legs] for legs in held]
        drifted = mean_of(held)
    return np.transpose(results)


def mean_of(held):
    nets = [(long / long.sum()).sub(short / short.sum(), fill_value=0) for long, short in held]
    return pd.concat(nets, axis=1).fillna(0).mean(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "nyse"),
    [
        (RULES[::7], False),
        ([rule for rule in RULES if rule.breakpoints == "large"][::7], True),
        pytest.param(RULES, False, marks=pytest.mark.slow),
    ],
)
def test_returns_and_turnover_equal_those_of_pandas(rules, nyse):
    rows = panel()
    traded = market_of(rows, nyse=nyse).trade(np.array(rows["forecast"]), rules)
    for rule, portfolio in zip(rules, traded, strict=True):
        expected = by_pandas(rows, rule, nyse=nyse)
        np.testing.assert_allclose(portfolio.returns, expected[0], atol=1e-12, err_msg=str(rule))
        np.testing.assert_allclose(portfolio.turnover[1:], expected[1, 1:], err_msg=str(rule))


@pytest.mark.parametrize(("firms", "levels"), [(120, 2), (120, 7), (120, 1000), (5, 3)])
def test_tied_firms_share_the_quantiles_that_their_ranks_span(firms, levels):
    rows = panel(1, firms)
    forecast = np.random.default_rng(0).integers(levels, size=len(rows)).astype(np.float32)
    market = market_of(rows)
    for quantiles, weighting in itertools.product((2, 10), ("equal", "value")):
        by_month = np.split(forecast, market.starts[1:-1])
        shares = np.vstack([forecast_shares(month, quantiles) for month in by_month]).T.copy()
        legs = [*map(Legs, shares), Legs(shares[-1], shares[0])]
        expected = [market.hold(forecast, each, market.weights(weighting)) for each in legs]
        found = market.sort(forecast, Rule(quantiles, weighting))
        np.testing.assert_allclose([*map(monthly, found)], [*map(monthly, expected)], atol=1e-12)


def test_constant_forecast_earns_and_trades_exactly_nothing():
    rows = panel()
    for portfolio in market_of(rows).trade(np.full(len(rows), 0.01, np.float32), RULES):
        assert not portfolio.returns.any()
        assert not portfolio.turnover[1:].any()


def test_changing_later_months_leaves_earlier_ones_unchanged():
    rows, other = panel(), panel(2)
    changed = pd.concat([rows[rows["month"] < 4], other[other["month"] >= 4]])
    first, second = (market_of(r).trade(np.array(r["forecast"]), RULES) for r in (rows, changed))
    for before, after in zip(first, second, strict=True):
        np.testing.assert_allclose(monthly(before)[:, :4], monthly(after)[:, :4], atol=1e-15)
        assert before.returns[4] != after.returns[4]
