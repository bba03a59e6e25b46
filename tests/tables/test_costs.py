"""Costs for each firm: from the data file to every net figure, with nothing fitted again."""

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.results import open_snapshot
from hyperlens.runner import prepare, run_backtest
from hyperlens.spec.rules import Rule
from tests.helpers import market, recording, study_of
from tests.portfolios.test_costs import BY_SIZE, costs_by_pandas
from tests.portfolios.test_rules import books

FRAME = market(firms=60, months=72).with_columns(
    spread=pl.when(pl.col("id") != 7).then(2 + 200 / pl.col("size").rank().over("month")),
    adv=pl.col("size") / 100,
)
COSTS = {"cost_bps": {"column": "spread"}, "borrow_bps": 300, "impact": {"daily_volume": "adv"}}
CAPITAL = FRAME["adv"].median() / 50
MODELS = {"lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}}}
STUDY = study_of(MODELS, refit_every=60)


def net_by_pandas(forecasts, rule, costs, capital):
    rows = forecasts.join(FRAME.drop("return"), ["id", "month"])
    rows = rows.with_columns(ret="return", nyse=False).to_pandas()
    months = list(books(rows, rule))
    paid = costs_by_pandas(rows, [month[1:] for month in months], costs)
    return np.array([month[0] for month in months]) - [1, 1, capital] @ paid


def sharpe(returns):
    return np.sqrt(12) * returns.mean() / returns.std(ddof=1)


@pytest.mark.slow
def test_every_net_figure_follows_the_costs_and_changing_them_fits_nothing(tmp_path):
    flat, tasks = run_backtest(STUDY, FRAME, tmp_path), []
    flat.details.save_snapshot()
    tried, study = (
        flat.table("scorecard")["tried"],
        STUDY | {"portfolios": COSTS | {"capital": CAPITAL}},
    )
    results = run_backtest(study, FRAME, tmp_path, recording(tasks))
    assert not tasks
    assert results.table("scorecard")["tried"].equals(tried)
    forecasts = results.forecasts("lasso", validation=6)
    net = net_by_pandas(forecasts, Rule(), COSTS, CAPITAL)
    for source in (results, open_snapshot(results.details.save_snapshot())):
        for name in ("scorecard", "validated", "remedies", "specifications"):
            assert source.table(name)["net_sharpe"][0] == pytest.approx(sharpe(net)), name
    spread = results.table("portfolios").filter(portfolio="H-L")
    hurdle = results.table("hurdles").filter(hurdle="net").row(0, named=True)
    assert spread["net_mean"][0] == pytest.approx(12 * net.mean()) == hurdle["estimate"]
    last = results.table("haircuts").row(-1, named=True)
    strictest = net_by_pandas(forecasts, Rule(10, "value", 30), COSTS, CAPITAL)
    assert last["sharpe"] == pytest.approx(sharpe(strictest))
    for text in (hurdle["note"], last["note"], results.table("verdict")["verdict"][0]):
        assert "each firm's spread a trade, 300 basis points a year on short positions and" in text
    own = results.forecasts("lasso", config={"alpha": 0.002})
    expected = sharpe(net_by_pandas(own, Rule(weighting="value"), COSTS, CAPITAL))
    assert results.table("configs")["net_value_sharpe"][1] == pytest.approx(expected)


def test_revised_spreads_are_used_although_nothing_else_has_changed(tmp_path):
    study = study_of(data={"exclude": "spread"}) | {
        "portfolios": {"cost_bps": {"column": "spread"}}
    }
    run_backtest(study, FRAME, tmp_path).details.save_snapshot()
    revised = run_backtest(study, FRAME.with_columns(spread=35.0), tmp_path)
    expected = revised.portfolios(cost_bps=35).filter(portfolio="H-L")["net_sharpe"][0]
    assert revised.table("configs")["net_sharpe"][0] == pytest.approx(expected)


def test_costs_by_size_can_be_asked_of_a_finished_study(tmp_path, caplog):
    results = run_backtest(STUDY, FRAME, tmp_path)
    costs = {"cost_bps": {"by_size": BY_SIZE}}
    net = net_by_pandas(results.forecasts("lasso", validation=6), Rule(), costs, 0)
    found = results.portfolios(**costs).filter(portfolio="H-L")["net_mean"][0]
    assert found == pytest.approx(12 * net.mean())
    with pytest.raises(InputError, match=r"no column 'spread'. Name it in the study file"):
        results.portfolios(cost_bps={"column": "spread"})
    prepare(STUDY | {"portfolios": COSTS | {"capital": 1}}, FRAME, tmp_path)
    assert "test rows with no spread, cost_bps is the month's highest" in caplog.text


def test_a_cost_is_of_the_month_before_the_return_as_the_features_are(tmp_path):
    frame = FRAME.with_columns(spread=pl.col("month").str.tail(2).cast(float))
    study = study_of(data={"timing": "contemporaneous", "exclude": "spread"})
    rows = prepare(study | {"portfolios": {"cost_bps": {"column": "spread"}}}, frame, tmp_path)
    assert set(rows.test_rows.filter(month="2003-07")["cost:spread"]) == {6}


SPREAD, VOLUME = (
    {"cost_bps": {"column": "spread"}},
    {"impact": {"daily_volume": "adv"}, "capital": 1},
)
IN_MAY = pl.col("month") == "2004-05"


@pytest.mark.parametrize(
    ("portfolios", "change", "message"),
    [
        (SPREAD, {"spread": pl.when(IN_MAY).then(-3.5).otherwise("spread")}, "-3.5 for .* 2004-05"),
        (SPREAD, {"spread": pl.col("spread") / 1e4}, "cost_bps.column: .* Multiply it by 10,000"),
        (SPREAD, {"spread": pl.col("spread") * 1e4}, "over 100%"),
        (SPREAD, {"spread": pl.when(~IN_MAY).then("spread")}, "no firm has a spread in 1 month"),
        (SPREAD, {"spread": pl.lit("wide")}, "spread.*'wide'"),
        ({"borrow_bps": {"column": "sprad"}}, {}, "borrow_bps.column: .* Did you mean 'spread'"),
        ({"cost_bps": {"column": "return"}}, {}, "'return' has another role"),
        ({"cost_bps": {"by_size": [150, -5]}}, {}, "cost_bps.by_size: -5 is out of range"),
        ({"cost_bps": {"by_size": [1.5, 0.25, 0.05]}}, {}, "are under one basis point"),
        ({"cost_bps": {"by_size": []}}, {}, "cost_bps: give one of"),
        ({"cost_bps": {"bysize": [5]}}, {}, "unknown key 'bysize'. Did you mean 'by_size'"),
        ({"cost_bps": [150, 5]}, {}, "cost_bps: a list .*by_size"),
        ({"borrow_bps": -1}, {}, "borrow_bps: -1 is out of range"),
        ({"impact": {"share_of_size": 0.005}}, {}, "impact: .* Add `capital`"),
        ({"capital": 100}, {}, "capital: only price impact depends on it"),
        ({"impact": {}, "capital": 1}, {}, "impact: give one of"),
        (VOLUME | {"capital": -1}, {}, "capital: -1 is out of range"),
        (VOLUME, {"adv": 15 + pl.col("c1").clip(-2, 2)}, "adv is mostly from .* like a logarithm"),
        (VOLUME, {"adv": pl.lit(0.0)}, "no firm has a positive adv in 36 months"),
    ],
)
def test_bad_costs_are_refused_before_any_work(tmp_path, portfolios, change, message):
    with pytest.raises(InputError, match=message):
        prepare(STUDY | {"portfolios": portfolios}, FRAME.with_columns(**change), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "portfolios",
    [{"borrow_bps": {"by_size": [9, 3]}}, {"impact": {"share_of_size": 0.005}, "capital": 1}],
)
def test_costs_that_need_sizes_say_so(tmp_path, portfolios):
    with pytest.raises(InputError, match=r"size: it needs sizes. Name them in data.size"):
        prepare(study_of(data={"size": None}) | {"portfolios": portfolios}, FRAME, tmp_path)


def test_a_single_cost_that_looks_like_a_decimal_gets_a_warning(tmp_path, caplog):
    prepare(STUDY | {"portfolios": {"cost_bps": 0.001}}, FRAME, tmp_path)
    assert "portfolios.cost_bps: 0.001 is under one basis point" in caplog.text


def test_a_column_of_costs_in_a_plain_file_of_returns_is_refused_as_that(tmp_path):
    FRAME["id", "month", "return", "spread"].write_csv(path := tmp_path / "returns.csv")
    study = study_of(data={"returns": path}) | {"portfolios": SPREAD}
    with pytest.raises(InputError, match=r"'spread' is only in .*returns.csv"):
        prepare(study, FRAME.drop("return", "spread"), tmp_path)
