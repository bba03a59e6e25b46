"""`predict --trades`: from last month's drifted holdings to the new weights."""

import numpy as np
import polars as pl
import pytest

import hyperlens
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import run_backtest, run_prediction
from hyperlens.spec.rules import Rule
from hyperlens.tables.forecasts.picks import all_picks
from hyperlens.tables.forecasts.rules import trade_paths
from tests.helpers import market, study_of
from tests.prediction.helpers import before, staying

LAST, COMING = "2003-04", "2003-05"
FRAME = staying(market(firms=40, months=42).drop("true_expected_return"), LAST, COMING)
COSTS = {
    "cost_bps": {"by_size": [150, 25]},
    "borrow_bps": 100,
    "impact": {"share_of_size": 0.005},
    "capital": [0.1, 5],
}
STUDY = study_of() | {"portfolios": COSTS}


def trades(month, folder, frame=FRAME, study=STUDY, **rule):
    request = PredictionRequest(weights=rule or False, trades=True)
    return run_prediction(study, before(month, frame), folder, request)


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("rule", [{}, {"hold": 2, "buffer": 30}, {"side": "long_only"}])
def test_trades_and_costs_are_those_that_the_backtest_will_show(tmp_path, caplog, rule, recorded):
    caplog.set_level("INFO", "hyperlens")
    held = trades(LAST, tmp_path / "last", **rule).filter(pl.col("weight") > 0)["id"][0]
    frame = FRAME.filter((pl.col("id") != held) | (pl.col("month") < COMING))  # It leaves.
    table = trades(COMING, tmp_path / ("last" if recorded else "new"), frame, **rule)
    assert (f"from the weights recorded for {LAST}" in caplog.text) == recorded
    later = run_backtest(STUDY, frame, tmp_path / "later")._study
    ((portfolio,),) = trade_paths(later, all_picks(later)[0].path.rows, [Rule(**rule)])
    month = later.calendar.months.index(COMING)
    assert table["trade"].abs().sum() == pytest.approx(portfolio.turnover[month])
    costs = table["trade_cost"].sum() + table["borrowing_cost"].sum()
    assert costs == pytest.approx(portfolio.costs[month])
    gone = table.filter(pl.col("forecast").is_null()).row(0, named=True)
    assert (gone["id"], gone["model"], gone["weight"]) == (held, "ols", 0)
    assert gone["trade"] == -gone["drifted_weight"] < 0


def test_trades_start_from_what_was_recorded_even_if_the_data_is_revised(tmp_path):
    held = trades(LAST, tmp_path).filter(pl.col("weight") > 0)
    revised = FRAME.with_columns(
        pl.when(pl.col("month") == LAST).then(-pl.col(name)).otherwise(name).alias(name)
        for name in ("c1", "c2", "c3")
    )
    table = trades(COMING, tmp_path, revised).filter(pl.col("drifted_weight") > 0)
    assert table["id"].equals(held["id"])
    grown = 1 + FRAME.join(held["id", "month"], ["id", "month"]).sort("id")["return"]
    np.testing.assert_allclose(table["drifted_weight"], grown / grown.sum())


def test_a_flat_cost_is_charged_on_each_trade_and_the_record_holds_no_trades(tmp_path):
    table = trades(COMING, tmp_path, study=study_of())
    np.testing.assert_allclose(table["trade_cost"], 0.001 * table["trade"].abs())
    recorded = hyperlens.load(tmp_path).predictions()
    assert recorded["weight"].equals(table["weight"])
    assert "trade" not in recorded


def test_a_buffer_keeps_the_firms_that_were_recorded_even_if_the_data_is_revised(tmp_path):
    held = trades(LAST, tmp_path, buffer=40).filter(pl.col("weight") > 0)["id"].implode()
    revised = FRAME.with_columns(
        pl.when(pl.col("month") == LAST).then(-pl.col(name)).otherwise(name).alias(name)
        for name in ("c1", "c2", "c3")
    )
    table = trades(COMING, tmp_path, revised, buffer=40)
    stays = pl.col("id").is_in(held) & (pl.col("forecast").rank() / pl.len() > 0.6)
    assert len(table.filter(stays, pl.col("quantile") < 10))
    expected = table.filter(stays | (pl.col("quantile") == 10))
    assert table.filter(pl.col("weight") > 0)["id"].equals(expected["id"])
