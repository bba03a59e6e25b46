"""Each portfolio rule, against plain pandas."""

import itertools

import numpy as np
import pandas as pd
import pytest

from hyperlens.evaluation.quantiles import forecast_shares
from hyperlens.portfolios.portfolio import CostRates
from hyperlens.portfolios.rules import Legs, Market, previous_places
from hyperlens.spec.rules import Rule, Rules

RULES = Rules(
    quantiles=[3, 10],
    weighting=["equal", "value", "capped"],
    trade_above=[0, 20],
    breakpoints=["all", "large"],
    hold=[1, 3],
    neutral=["none", "industry", "beta"],
    side=["long_short", "long_only"],
    buffer=[0, 40],
).combinations(10, has_size=True)
SOME_RULES = [RULES[place] for place in np.random.default_rng(0).choice(len(RULES), 70, False)]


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
        beta=np.where(rng.random(len(rows)) > 0.1, rng.normal(1, 0.5, len(rows)), np.nan),
    )


def market_of(rows, *, nyse=False):
    starts = np.searchsorted(rows["month"], np.arange(rows["month"].max() + 2))
    returns, firms, *known = (np.array(rows[c]) for c in ("ret", "id", "size", "industry", "nyse"))
    previous, betas = previous_places(firms, starts), np.array(rows["beta"])
    return Market(returns, starts, previous, *known[: 2 + nyse], betas=betas)


def monthly(portfolio):
    return np.array([portfolio.returns, portfolio.predicted, portfolio.turnover, portfolio.net])


def formed(month, rule, nyse, before):
    """The weights of the two legs and of all traded firms, by id. `before` are last month's."""
    size = month["size"]
    weights = {"equal": 1.0, "value": size, "capped": size.clip(upper=size.quantile(0.8))}
    large = month["nyse"] if nyse else size > size.median()
    month = month.assign(weight=weights[rule.weighting], large=large | (rule.breakpoints == "all"))
    if rule.trade_above:
        month = month[size >= size.quantile(rule.trade_above / 100)]
    if rule.neutral == "beta":
        beta = month["beta"].fillna(month["beta"].median())
        line = np.polyfit(beta, month["forecast"].astype(float), 1)
        month = month.assign(forecast=month["forecast"] - np.polyval(line, beta))
    long, short, traded = [], [], []
    for _, group in month.groupby("industry") if rule.neutral == "industry" else [(0, month)]:
        forecast = group["forecast"].astype(float).round(12)
        if group["large"].sum() > 1:
            reference = forecast[group["large"]]
            cuts = pd.qcut(reference, rule.quantiles, retbins=True)[1].round(12)
            low, high = forecast <= cuts[1], forecast > cuts[-2]
            if rule.buffer:
                percent = (100 * reference.rank(pct=True)).round(9)
                lower, upper = (
                    reference[percent <= p].max() for p in (rule.buffer, 100 - rule.buffer)
                )
                high |= (forecast > upper) & group.index.isin(before[0].index)
                low |= (forecast <= lower) & group.index.isin(before[1].index)
            for leg, members in ((long, high), (short, low), (traded, forecast.notna())):
                leg.append(group["weight"][members])
    return [pd.concat(leg) for leg in (long, short, traded)]


def books(rows, rule, *, nyse=False):
    """Each month's return, and its weights and trades by id."""
    held, drifted, sides = [], pd.Series(dtype=float), 1 + (rule.side == "long_short")
    new = [drifted, drifted]
    for _, month in rows.set_index("id").groupby("month"):
        *new, traded = formed(month, rule, nyse, new)
        held = [*held, [leg.dropna() for leg in (*new[:sides], traded)]][-rule.hold :]
        held = [[leg[leg.index.isin(month.index)] for leg in legs] for legs in held]
        net = mean_of([legs[:-1] for legs in held])
        benchmark = (
            (mean_of([legs[-1:] for legs in held]) * month["ret"]).sum() if sides == 1 else 0
        )
        yield (net * month["ret"]).sum() - benchmark, net, net.sub(drifted, fill_value=0)
        held = [[(leg * (1 + month["ret"])).dropna() for leg in legs] for legs in held]
        drifted = mean_of([legs[:-1] for legs in held])


def by_pandas(rows, rule, *, nyse=False):
    months = books(rows, rule, nyse=nyse)
    return np.transpose([(earned, trades.abs().sum()) for earned, _, trades in months])


def mean_of(held):
    legs = [
        sign * leg / leg.sum() for each in held for sign, leg in zip((1, -1), each, strict=False)
    ]
    return pd.concat(legs, axis=1).sum(axis=1) / len(held)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "nyse"),
    [(SOME_RULES, False), ([rule for rule in SOME_RULES if rule.breakpoints == "large"], True)],
)
def test_returns_and_turnover_equal_those_of_pandas(rules, nyse):
    rows = panel()
    traded = market_of(rows, nyse=nyse).trade(np.array(rows["forecast"]), rules)
    for rule, portfolio in zip(rules, traded, strict=True):
        expected = by_pandas(rows, rule, nyse=nyse)
        np.testing.assert_allclose(portfolio.returns, expected[0], atol=1e-12, err_msg=str(rule))
        np.testing.assert_allclose(portfolio.turnover[1:], expected[1, 1:], err_msg=str(rule))


def test_a_sort_ends_with_the_rules_portfolio_whose_legs_are_its_outer_quantiles():
    rows = panel()
    market, forecast = market_of(rows), np.array(rows["forecast"])
    for rule, expected in zip(SOME_RULES, market.trade(forecast, SOME_RULES), strict=True):
        *quantiles, own = market.sort(forecast, rule)
        assert len(quantiles) == rule.quantiles
        np.testing.assert_array_equal(monthly(own), monthly(expected))
        if rule.side == "long_short":
            spread = quantiles[-1].returns - quantiles[0].returns
            np.testing.assert_allclose(own.returns, spread, atol=1e-14)


def test_a_forecast_that_is_only_beta_is_not_traded_once_it_is_neutral():
    rows = panel().dropna(subset="beta")
    forecast = np.array(0.01 * rows["beta"], np.float32)
    plain, neutral = market_of(rows).trade(forecast, [Rule(), Rule(neutral="beta")])
    assert plain.returns.all()
    assert not neutral.returns.any()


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


def test_constant_forecast_earns_and_pays_exactly_nothing():
    rows = panel()
    traded = (
        market_of(rows)
        .with_rates(CostRates(flat=0.01))
        .trade(np.full(len(rows), 0.01, np.float32), RULES)
    )
    for rule, portfolio in zip(RULES, traded, strict=True):
        assert not portfolio.returns.any()
        assert not portfolio.net.any()
        assert rule.side == "long_only" or not portfolio.turnover[1:].any()


def test_changing_later_months_leaves_earlier_ones_unchanged():
    rows, other = panel(), panel(2)
    changed = pd.concat([rows[rows["month"] < 4], other[other["month"] >= 4]])
    first, second = (market_of(r).trade(np.array(r["forecast"]), RULES) for r in (rows, changed))
    for before, after in zip(first, second, strict=True):
        np.testing.assert_allclose(monthly(before)[:, :4], monthly(after)[:, :4], atol=1e-15)
        assert before.returns[4] != after.returns[4]


def test_a_buffer_that_is_no_wider_than_a_quantile_changes_nothing():
    rows = panel()
    rules = [Rule(5, neutral="industry", buffer=buffer) for buffer in (0, 20, 21)]
    none, narrow, wide = map(monthly, market_of(rows).trade(np.array(rows["forecast"]), rules))
    np.testing.assert_array_equal(none, narrow)
    assert np.nansum(wide[2]) < np.nansum(none[2])
