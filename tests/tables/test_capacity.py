"""The table `capacity`, and the warning that a flat cost flatters small firms."""

import re

import numpy as np
import polars as pl
import pytest

from hyperlens.runner import run_backtest
from hyperlens.spec.rules import Rule
from tests.helpers import market, study_of
from tests.tables.helpers import hac_t
from tests.tables.test_costs import CAPITAL, COSTS, FRAME, net_by_pandas, sharpe

CAPITALS = [CAPITAL, 0, 30 * CAPITAL]
RULES = {"weighting": "equal", "side": ["long_short", "long_only"]}


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    models = {"ols": {"family": "ols"}, "mean": {"family": "mean"}}
    portfolios = COSTS | {"capital": CAPITALS, "rules": RULES}
    study = study_of(models, refit_every=60) | {"portfolios": portfolios}
    return run_backtest(study, FRAME, tmp_path_factory.mktemp("priced"))


def test_each_row_equals_pandas_and_its_costs_add_up(priced):
    table = priced.table("capacity")
    assert table["model", "side", "capital"].rows() == [
        ("ols", side, capital) for side in RULES["side"] for capital in CAPITALS
    ]
    row = table.row(2, named=True)
    net = net_by_pandas(priced.forecasts("ols"), Rule(), COSTS, CAPITALS[2])
    expected = 12 * net.mean(), sharpe(net), hac_t(net)
    assert (row["net_mean"], row["net_sharpe"], row["net_t"]) == pytest.approx(expected)
    paid = table["trading_cost", "borrowing_cost", "impact_cost"].sum_horizontal()
    np.testing.assert_allclose(table["mean"] - paid, table["net_mean"])
    assert table["borrowing_cost"].round(12).to_list() == [0.03] * 3 + [0] * 3
    free = table.filter(capital=0)
    assert free["impact_cost"].to_list() == [0, 0]
    assert free["net_sharpe"].equals(free["sharpe_before_impact"])


def test_nothing_is_left_at_the_break_even_capital(priced):
    capital = priced.table("capacity")["break_even_capital"][0]
    assert capital > 0
    net = net_by_pandas(priced.forecasts("ols"), Rule(), COSTS, capital)
    assert net.mean() == pytest.approx(0, abs=1e-12)


def test_the_hurdle_net_is_the_first_row(priced):
    hurdle = priced.table("hurdles").filter(model="ols", hurdle="net").row(0, named=True)
    assert hurdle["estimate"] == pytest.approx(priced.table("capacity")["net_mean"][0])


def test_capacity_follows_a_rule_and_a_period(priced):
    options = {"rule": "hold=3", "period": "2004:2005"}
    spread = priced.table("portfolios", **options).filter(model="ols", portfolio="H-L")
    table = priced.table("capacity", **options)
    assert table["hold", "period"].unique().rows() == [(3, "2004-01:2005-12")]
    assert table["net_sharpe"][0] == pytest.approx(spread["net_sharpe"][0])


def test_without_impact_there_is_no_capital_and_a_loser_breaks_even_at_none(results, tmp_path):
    table = results.table("capacity")
    assert not table["capital"].count() + table["break_even_capital"].count()
    np.testing.assert_allclose(table["net_sharpe"], results.table("specifications")["net_sharpe"])
    costly = {"cost_bps": 5000, "impact": {"share_of_size": 0.01}, "capital": 1}
    losing = run_backtest(study_of() | {"portfolios": costly}, FRAME, tmp_path)
    assert set(losing.table("capacity")["break_even_capital"]) == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal_in", "portfolios", "warned"),
    [
        ("small", {}, True),
        ("small", {"cost_bps": 50}, False),
        ("small", {"rules": {"trade_above": 30}}, False),
        ("all", {}, False),
    ],
)
def test_the_flat_default_is_flagged_if_small_firms_carry_the_result(
    tmp_path, signal_in, portfolios, warned
):
    frame = market(firms=150, months=72, signal=0)
    is_small = pl.col("size") < pl.col("size").quantile(0.3).over("month")
    signal = pl.lit(pl.Series(np.random.default_rng(0).normal(size=len(frame))))
    frame = frame.with_columns(x=signal * (is_small if signal_in == "small" else 1))
    frame = frame.with_columns(pl.col("return") + 0.03 * pl.col("x"))
    study = study_of(data={"features": ["x"], "industry": None, "scale": "none"}, refit_every=60)
    warnings = run_backtest(study | {"portfolios": portfolios}, frame, tmp_path).table("warnings")
    texts = warnings.filter(kind="flat_costs")["warning"]
    assert len(texts) == warned
    assert all(re.search(r"are 9\d% of the pick's trading", text) for text in texts)
