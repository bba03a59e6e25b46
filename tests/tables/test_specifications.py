"""Specifications, forks and spreads, against plain pandas and on planted signals."""

import itertools

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.runner import prepare, run_backtest
from hyperlens.spec.rules import Rule
from tests.helpers import from_month, market, panel_of, study_of
from tests.portfolios.test_rules import by_pandas
from tests.tables.helpers import hac_t

FRAME = market(firms=90, months=96, signal=1).with_columns(
    exchange=pl.when(pl.col("id") % 3 == 0).then(pl.lit("NYSE")).otherwise(pl.lit("Nasdaq"))
)
MODELS = {
    "ols": {"family": "ols"},
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.003, 1]}},
    "mean": {"family": "mean"},
}
RULES = {"quantiles": [3, 10], "hold": [1, 2], "neutral": ["none", "industry"]}
CHOICES = ["model", "target", "weighting", *RULES]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    study = study_of(MODELS, {"exchange": "exchange"}, refit_every=30) | {
        "design": {"target": ["return", "rank"]},
        "portfolios": {"cost_bps": 40, "rules": RULES | {"breakpoints": "large"}},
    }
    return run_backtest(study, FRAME, tmp_path_factory.mktemp("swept"))


@pytest.mark.slow
def test_a_specification_equals_pandas_on_its_forecasts(swept):
    rule, table = Rule(3, "value", 0, "large", 2, "industry"), swept.table("specifications")
    assert len(table) == 2 * 2 * 16
    row = table.filter(model="ols", target="rank", **vars(rule)).row(0, named=True)
    rows = swept.forecasts("ols", validation=6, design="target=rank").join(FRAME, ["id", "month"])
    rows = rows.with_columns(ret="return", nyse=pl.col("exchange") == "NYSE").to_pandas()
    returns, turnover = by_pandas(rows, rule, nyse=True)
    net = returns - 0.004 * np.append(0, turnover[1:])
    expected = {
        "mean": 12 * returns.mean(),
        "t": hac_t(returns),
        "mean_se": 12 * returns.mean() / hac_t(returns),
        "sharpe": np.sqrt(12) * returns.mean() / returns.std(ddof=1),
        "net_sharpe": np.sqrt(12) * net.mean() / net.std(ddof=1),
        "net_t": hac_t(net),
        "turnover": turnover[1:].mean(),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    pick = swept.table("validated").filter(model="ols", target="rank")
    assert row["r2_from_selection"] == pick["r2_from_selection"][0]


def test_default_rules_give_the_long_short_rows_of_portfolios(results):
    spreads = results.table("portfolios").filter(portfolio="H-L")
    table = results.table("specifications")
    assert table["model", "weighting"].equals(spreads["model", "weighting"])
    for name in ("mean", "t", "sharpe", "net_sharpe", "turnover", "sharpe_se"):
        np.testing.assert_allclose(table[name], spreads[name], rtol=1e-9)


def test_forks_equal_a_loop_over_pairs(swept):
    rows = swept.table("specifications").to_dicts()
    forks = swept.table("forks").filter(outcome="sharpe")
    changes = {choice: [] for choice in CHOICES}
    for first, second in itertools.combinations(rows, 2):
        if len(differing := [c for c in CHOICES if first[c] != second[c]]) == 1:
            changes[differing[0]].append(abs(first["sharpe"] - second["sharpe"]))
    expected = {choice: np.mean(values) for choice, values in changes.items()}
    assert dict(forks["choice", "importance"].rows()) == pytest.approx(expected)
    assert forks["importance"].is_sorted(descending=True)
    table = swept.table("specifications").to_pandas()
    sharpe, error = table["sharpe"], table["sharpe_se"].mean()
    assert forks["non_standard_error", "standard_error", "ratio"].row(0) == pytest.approx(
        (sharpe.quantile(0.75) - sharpe.quantile(0.25), error, sharpe.std() / error)
    )
    highest = sharpe.groupby(table["quantiles"]).mean().idxmax()
    assert forks.filter(choice="quantiles")["kind", "highest"].row(0) == ("rule", str(highest))


def test_scorecard_says_in_what_share_the_result_holds(swept, results):
    card, table = swept.table("scorecard").row(-1, named=True), swept.table("specifications")
    assert card["holds_share"] == (table["t"] > 1.96).mean()
    assert card["net_holds_share"] == (table["net_t"] > 1.96).mean() < card["holds_share"]
    assert f"in {card['holds_share']:.0%} of 64 specifications" in card["answer"]
    assert "specifications" not in results.table("scorecard")["answer"][-1]


def test_spreads_are_medians_of_standard_deviations(swept):
    row = swept.table("spreads").row(0, named=True)
    picks, table, grid = (
        swept.table(name).filter(pl.col("model") != "mean").to_pandas().fillna({"sharpe": 0})
        for name in ("validated", "specifications", "configs")
    )
    assert [row["design"], row["rules"], row["hyperparameters"]] == pytest.approx(
        [
            picks.groupby("model")["sharpe"].std().median(),
            table.groupby(["model", "target"])["sharpe"].std().median(),
            grid.groupby(["model", "target"])["sharpe"].std().median(),
        ]
    )
    assert f"{row['design']:.2f} from the design, " in row["sentence"]
    assert row["sentence"].endswith("that from seeds is measured only for ensembles of nets.")
    assert row["sentence"] in swept.table("verdict")["verdict"][-1]


@pytest.mark.slow
def test_spread_from_seeds_is_that_of_the_single_nets(tmp_path):
    """An ensemble of one is the first net of two, which gives away the second."""
    models = {"net": {"family": "network", "grid": {"epochs": 2, "seeds": [1, 2]}}}
    results = run_backtest(study_of(models, refit_every=30), FRAME, tmp_path)
    one, two = (results.forecasts("net", config={"seeds": seeds}) for seeds in (1, 2))
    ratios = []
    for forecast in (one["forecast"], 2 * two["forecast"] - one["forecast"]):
        rows = one.with_columns(forecast, ret="return", size=1.0).to_pandas()
        returns, _ = by_pandas(rows, Rule())
        ratios.append(np.sqrt(12) * returns.mean() / returns.std(ddof=1))
    assert results.table("spreads")["seeds"][0] == pytest.approx(np.std(ratios, ddof=1), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("fork", ["trade_above", "window", "neutral"])
def test_planted_fork_is_recovered(tmp_path, fork):
    """The signal is in the smallest firms, or turns round in time, or is the industry's."""
    frame = market(firms=150, months=108, signal=0)
    signal = (pl.col("c1").rank() / pl.len() - 0.5).over("month")
    planted = {
        "trade_above": 4 * signal * (pl.col("size") < pl.col("size").quantile(0.3).over("month")),
        "window": signal * pl.when(pl.col("month") < "2003-01").then(-3).otherwise(1),
        "neutral": pl.col("industry").rank("dense") / 3 - 1,
    }[fork]
    study = study_of(test_start="2005-01") | {
        "design": {"target": ["return", "demeaned"], "window": ["expanding", 24]},
        "portfolios": {
            "rules": {"trade_above": [0, 30], "neutral": ["none", "industry"], "weighting": "equal"}
        },
    }
    frame = frame.with_columns(pl.col("return") + 0.08 * planted)
    first, second = (
        run_backtest(study, frame, tmp_path).table("forks").filter(outcome="mean")[:2].to_dicts()
    )
    best = {"trade_above": "0", "window": "24", "neutral": "none"}[fork]
    assert (first["choice"], first["highest"]) == (fork, best)
    assert first["importance"] > 2 * max(second["importance"], first["standard_error"])


def test_pick_without_a_result_keeps_its_rows_and_counts_against_the_share(tmp_path):
    models = {"ols": MODELS["ols"], "zero": {"family": "lasso", "grid": {"alpha": 1}}}
    models["wild"] = {"family": "xgboost", "grid": {"trees": 2, "learning_rate": 1e9}}
    results = run_backtest(study_of(models, refit_every=60), FRAME, tmp_path)
    table = results.table("specifications").filter(weighting="equal")
    assert table["status", "mean", "sharpe"][1:].rows() == [("ok", 0, None), ("failed", None, None)]
    assert results.table("scorecard")["specifications", "holds_share"].rows()[1:3] == [(2, 0)] * 2
    fork = results.table("forks").filter(outcome="sharpe", choice="model").row(0, named=True)
    assert fork["importance"] == pytest.approx(results.table("specifications")["sharpe"].mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "data", "message"),
    [
        ({"weighting": "capped"}, {"size": None}, "rules.weighting: it needs sizes"),
        ({"trade_above": 20}, {"size": None}, "rules.trade_above: it needs sizes"),
        ({"breakpoints": "large"}, {"size": None}, "rules.breakpoints: it needs sizes"),
        ({"breakpoints": "large"}, {"exchange": "c1"}, "NYSE firms.*too few in 60 test months"),
        ({"neutral": "industry"}, {"industry": None}, "rules.neutral: it needs industries"),
        ({"weighting": "values"}, {}, "'values' is not allowed here.*value"),
        ({"quantiles": []}, {}, "rules.quantiles: the list is empty"),
        ({"buffer": 60}, {}, "rules.buffer: 60 is out of range. It must be at most 50"),
        ({"holds": 3}, {}, "unknown key 'holds'.*hold"),
        ({"quantiles": list(range(2, 100)), "hold": list(range(1, 13))}, {}, "over the limit"),
    ],
)
def test_rule_that_the_panel_cannot_serve_is_refused(tmp_path, rules, data, message):
    with pytest.raises(InputError, match=message):
        prepare(study_of(data=data) | {"portfolios": {"rules": rules}}, FRAME, tmp_path)


def test_r2_from_selection_is_that_among_the_firms_that_are_traded(tmp_path):
    rules = {"trade_above": [0, 50], "weighting": "equal"}
    results = run_backtest(
        study_of(refit_every=60) | {"portfolios": {"rules": rules}}, FRAME, tmp_path
    )
    rows = results.forecasts("ols").join(FRAME["id", "month", "size"], ["id", "month"])
    r, f, table = pl.col("return"), pl.col("forecast"), results.table("specifications")
    assert table["trade_above"].to_list() == [0, 50]
    for row in table.to_dicts():
        cut_off = pl.col("size").quantile(row["trade_above"] / 100, "linear").over("month")
        months = rows.filter(pl.col("size") >= cut_off).group_by("month", maintain_order=True)
        gain, zero = months.agg(gain=r.var(0) - (r - f).var(0), zero=(r**2).mean())["gain", "zero"]
        assert row["r2_from_selection"] == pytest.approx(gain.sum() / zero.sum())
        assert row["r2_from_selection"] / row["r2_from_selection_se"] == pytest.approx(hac_t(gain))


def test_traders_rules_are_forks_and_equal_pandas_on_the_derived_beta(tmp_path):
    rules = {"side": ["long_short", "long_only"], "buffer": [0, 30], "neutral": ["none", "beta"]}
    study = study_of(refit_every=60) | {"portfolios": {"rules": rules | {"weighting": "value"}}}
    results = run_backtest(study, FRAME, tmp_path)
    assert set(results.table("forks")["choice"]) == set(rules)
    betas = panel_of(FRAME, features=["c1"], derive=["beta36"], scale="none").frame()
    rows = results.forecasts("ols").join(FRAME["id", "month", "size"], ["id", "month"])
    # A missing beta is the month's median in the features too.
    rows = rows.join(betas.select("id", "month", beta="beta36"), ["id", "month"])
    rule = Rule(weighting="value", neutral="beta", side="long_only", buffer=30)
    returns, _ = by_pandas(rows.with_columns(ret="return", nyse=False).to_pandas(), rule)
    row = results.table("specifications").filter(**vars(rule)).row(0, named=True)
    mean, error = 12 * returns.mean(), np.sqrt(12) * returns.std(ddof=1)
    found = row["mean"], row["tracking_error"], row["information_ratio"]
    assert found == pytest.approx((mean, error, mean / error))
    assert not results.table("specifications").filter(side="long_short")["tracking_error"].count()


def test_beta_needs_two_years_before_the_test_months(tmp_path):
    study = study_of(test_start="2001-06") | {"portfolios": {"rules": {"neutral": "beta"}}}
    with pytest.raises(InputError, match=r"rules.neutral: a beta needs 24 .* none in 2001-12"):
        prepare(study, FRAME, tmp_path)


def test_betas_of_the_test_rows_do_not_look_ahead(tmp_path):
    later = pl.when(from_month("2004-01")).then(-pl.col("return")).otherwise("return")
    first, second = (
        prepare(study_of(), frame, tmp_path).test_rows
        for frame in (FRAME, FRAME.with_columns(later.alias("return")))
    )
    known = ~from_month("2004-02")
    assert first.filter(known)["beta"].equals(second.filter(known)["beta"])
    assert not first.filter(month="2004-02")["beta"].equals(second.filter(month="2004-02")["beta"])
