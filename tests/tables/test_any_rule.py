"""The tables of portfolios under a rule or over a period that the study file does not name."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from hyperlens import InputError
from hyperlens.results import open_snapshot
from hyperlens.spec.rules import Rule
from tests.portfolios.test_rules import books
from tests.tables.helpers import FRAME

RULE = Rule(5, "value", 20, hold=2, neutral="industry", buffer=40)
PERIOD, MONTHS = "2007-01:2009-06", slice(24, 54)  # The tests start in 2005-01.


def months_of(results, rule):
    rows = results.forecasts("enet", validation=6).join(FRAME, ["id", "month"])
    return list(books(rows.with_columns(ret="return", nyse=False).to_pandas(), rule))


@pytest.mark.slow
@pytest.mark.parametrize("rule", [RULE, Rule(side="long_only")])
def test_each_table_equals_pandas_under_a_rule_and_a_period(results, rule):
    def table(name):
        return results.table(name, rule=vars(rule), period=PERIOD).filter(model="enet")

    months = months_of(results, rule)[MONTHS]
    returns = np.array([month[0] for month in months])
    turnover = np.array([month[2].abs().sum() for month in months])
    spread = table("portfolios").filter(portfolio="H-L", period=PERIOD, **vars(rule))
    assert spread["mean", "turnover", "net_mean"].row(0) == pytest.approx(
        (12 * returns.mean(), turnover.mean(), 12 * (returns - turnover / 1000).mean())
    )
    legs = table("legs")
    np.testing.assert_allclose(legs["long"] - legs["short"], returns)
    np.testing.assert_allclose(legs["cumulative_long_short"], returns.cumsum())
    top = table("portfolio_returns").filter(portfolio=str(rule.quantiles))
    assert top["month", "return"].rows() == legs["month", "long"].rows()
    factor = FRAME.group_by("month").agg(pl.mean("return")).join(legs, "month").sort("month")
    alpha, beta = sm.OLS(returns, sm.add_constant(np.array(factor["return"]))).fit().params
    assert table("alphas")["alpha"][0] == pytest.approx(12 * alpha) == spread["alpha"][0]
    assert table("loadings")["loading"][0] == pytest.approx(beta)
    held = results.weights("enet", rule=vars(rule), period=PERIOD)
    assert held["month"].unique(maintain_order=True).equals(legs["month"])
    last = dict(held.filter(month="2009-06")["id", "weight"].rows())
    assert last == pytest.approx(months[-1][1][lambda weights: weights != 0].to_dict())


@pytest.mark.slow
def test_a_rule_changes_the_studys_first_and_the_whole_period_changes_nothing(results):
    stored = results.table("portfolios")
    for rule, weighting in (("first", "equal"), ("weighting=value", "value")):
        asked = results.table("portfolios", rule=rule, period="2005:")
        assert asked[stored.columns].equals(stored.filter(weighting=weighting))


@pytest.mark.parametrize("period", ["2007", "2007-01:2007-12", "200701:2007", ("2007-01", 2007)])
def test_a_period_has_several_spellings(results, period):
    months = results.table("legs", period=period)["month"]
    assert (months.min(), months.max()) == ("2007-01", "2007-12")


def test_a_period_that_starts_before_the_tests_is_cut_with_a_notice(results, caplog):
    assert results.table("legs", period="1990:2005-03")["month"].n_unique() == 3
    assert "Of that period, 2005-01 to 2005-03 are tested" in caplog.text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("legs", {"period": "1990-01:1995-12"}, "no test month lies in .* 2005-01 to 2010-12"),
        ("legs", {"period": "2009:2007"}, "no test month lies in .* the earlier one first"),
        ("legs", {"period": "2007-13:2008"}, "'2007-13' is not a month"),
        ("legs", {"period": "2007:2008:2009"}, "is not a period"),
        ("legs", {"period": 2007.5}, "is not a period"),
        ("legs", {"rule": "hodl=3"}, "rule  hodl: unknown key 'hodl'. Did you mean 'hold'"),
        ("legs", {"rule": {"hold": [1, 2]}}, "no lists"),
        ("legs", {"rule": 3}, "3 is no rule"),
        ("configs", {"rule": "first"}, "table 'configs' takes none.* portfolios, legs"),
    ],
)
def test_a_bad_rule_or_period_is_refused(results, name, options, message):
    with pytest.raises(InputError, match=message):
        results.table(name, **options)


def test_a_snapshot_says_that_it_cannot_trade_another_rule(results):
    with pytest.raises(InputError, match="opened from its snapshot"):
        open_snapshot(results.details.save_snapshot()).table("legs", period="2007")
