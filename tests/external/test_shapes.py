"""Files of forecasts with a column for each model, or with several dates a month."""

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.external.helpers import RETURNS, forecasts, shifted, study_with


def test_a_column_for_each_model_is_a_configuration_for_each(tmp_path, caplog):
    long = forecasts(column=["lasso", "ols", "ridge"])
    long.pivot("column", values="forecast").write_csv(path := tmp_path / "wide.csv")
    expected = run_backtest(study_with(long), RETURNS, tmp_path / "long").table("configs")
    read = run_backtest(study_with(path), RETURNS, tmp_path / "wide").table("configs")
    assert read["column", "r2_oos"].rows() == expected["column", "r2_oos"].rows()
    run_backtest(
        study_with(path, forecast="ols", exclude=["lasso", "ridge"]), RETURNS, tmp_path / "one"
    )
    assert "if the excluded lasso, ridge are forecasts too, no test allows" in caplog.text


def test_of_several_forecasts_in_a_month_the_last_predicts_the_next(tmp_path, caplog):
    last = shifted(forecasts(), -1)
    weekly = pl.concat(
        last.with_columns(pl.col("month") + day, pl.col("forecast") * sign)
        for day, sign in (("-24", 1), ("-03", -1), ("-17", -1))
    )
    read = run_backtest(study_with(weekly, timing="lead"), RETURNS, tmp_path / "a")
    assert "Each firm's last forecast of a month is used" in caplog.text
    expected = run_backtest(study_with(forecasts()), RETURNS, tmp_path / "b")
    np.testing.assert_array_equal(
        read.table("configs")["r2_oos"], expected.table("configs")["r2_oos"]
    )
    with pytest.raises(InputError, match="set timing: lead"):
        run_backtest(study_with(weekly), RETURNS, tmp_path / "c")
