import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import hac_t, row


def test_long_short_portfolio_agrees_with_pandas_and_with_the_workers_sharpe(results, plain):
    decile = plain.groupby("month")["enet"].transform(pd.qcut, 10, labels=False)
    means = plain.groupby(["month", decile])["return"].mean().unstack()
    spread, found = (
        means[9] - means[0],
        row(results, "portfolios", weighting="equal", portfolio="H-L"),
    )
    assert [found["mean"], found["t"]] == pytest.approx([12 * spread.mean(), hac_t(spread)])
    assert found["sharpe"] == pytest.approx(row(results, "validated")["sharpe"])
    assert found["alpha"] == pytest.approx(
        12 * np.polyfit(plain.groupby("month")["return"].mean(), spread, 1)[1]
    )
    np.testing.assert_allclose(
        results.table("legs").filter(model="enet", weighting="equal")["cumulative_long_short"],
        spread.cumsum(),
    )
    at_break_even = results.portfolios(cost_bps=found["break_even_bps"]).filter(
        model="enet", portfolio="H-L"
    )
    assert at_break_even["net_mean"][0] == pytest.approx(0, abs=1e-12)
    assert set(results.portfolios(quantiles=3)["portfolio"]) == {"1", "2", "3", "H-L"}
    with pytest.raises(InputError, match="at least 2"):
        results.portfolios(quantiles=1)


def test_factors_that_end_early_are_announced_and_widths_name_a_network(tmp_path, caplog):
    market(months=45).group_by("month").agg(f=pl.mean("return")).write_csv(tmp_path / "f.csv")
    models = {"net": {"family": "network", "grid": {"layers": [1, [4, 2]], "epochs": 1}}}
    results = run_backtest(
        study_of(models, {"factors": {"path": tmp_path / "f.csv", "unit": "decimal"}}),
        market(),
        tmp_path / "out",
    )
    assert "cover 9 of 24 test months" in caplog.text
    assert set(results.table("portfolios")["alpha_months"]) == {9}
    by_id = results.forecasts("net", config=results.table("configs")["config"][1])
    assert results.forecasts("net", config="layers=[4,2],epochs=1").equals(by_id)
