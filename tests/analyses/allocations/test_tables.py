import numpy as np
import polars as pl
import pytest
from scipy import stats

from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.analyses.helpers import FRAME, STUDY, sharpe
from tests.helpers import from_month, market, study_of


@pytest.mark.slow
def test_allocations_earn_their_weights_on_the_largest_firms_with_a_full_history(results, net):
    held = results.weights("net").to_pandas().merge(net)
    earned = (
        (held["weight"] * held["return"])
        .groupby([held["strategy"], held["month"]])
        .sum()
        .unstack(0)
        .fillna(0)
    )
    table = results.table("allocations").to_pandas().set_index("strategy")
    assert len(table) == 18
    np.testing.assert_allclose(table.loc[earned.columns, "sharpe"], sharpe(earned))
    months = FRAME.filter(~from_month("2002-09")).group_by("id").len().filter(len=32)
    largest = FRAME.filter(month="2002-09").join(months, on="id").top_k(20, by="size")["id"]
    assert set(held.query("strategy == 'equal_weight' and month == '2002-09'")["id"]) == set(
        largest
    )
    own = held[held["strategy"] == "mean_variance"]
    weights, returns = (
        own.pivot(index="month", columns="id", values=v).fillna(0) for v in ("weight", "return")
    )
    drifted = (weights * (1 + returns)).div(1 + earned["mean_variance"], axis=0).shift()
    assert table.loc["mean_variance", "turnover"] == pytest.approx(
        (weights - drifted).abs().sum(axis=1)[1:].mean()
    )
    assert table.loc[["averse_25", "averse_50", "averse_75"], "zero_share"].is_monotonic_increasing
    assert len(results.table("participation")) == 3 * 2 * 20
    with pytest.raises(InputError, match=r"List it under allocations\.models"):
        results.weights("ols")


def test_month_with_no_rows_costs_no_firm_its_history_and_too_few_firms_are_reported(
    tmp_path, caplog
):
    frame = market(firms=30, months=38).filter(pl.col("month") != "2002-06")
    study = study_of() | {"allocations": {"models": "ols", "firms": 12, "history": 24}}
    held = run_backtest(study, frame, tmp_path).table("allocations").filter(strategy="equal_weight")
    assert held["firms", "cash_share"].row(0) == (12, 0)
    assert "full history" not in caplog.text
    run_backtest(study | {"allocations": {"models": "ols", "firms": 99}}, frame, tmp_path)
    assert "In 2 of 2 test months, fewer than 99 firms" in caplog.text


@pytest.mark.slow
def test_the_chosen_standard_error_decides_which_firms_are_significant(tmp_path):
    study = STUDY | {"explain": None, "double_sorts": None}
    for error in ("closed_form", "bootstrap"):
        settings = {"models": "net", "firms": 5, "top": 999, "fdr": 0.5, "standard_error": error}
        results = run_backtest(study | {"allocations": settings}, FRAME, tmp_path)
        month = results.forecasts("net", validation=6).filter(month="2002-09")
        p_values = stats.norm.sf(month["forecast"] / month[f"se_{error}"])
        significant = month["id"].filter(stats.false_discovery_control(p_values) <= 0.5)
        held = results.weights("net").filter(strategy="fci_fdr_999", month="2002-09")
        assert 0 < len(held) < len(month)
        assert set(held["id"]) == set(significant)
