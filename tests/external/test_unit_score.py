"""`unit: score`: z-scores, ranks and probabilities as forecasts."""

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.runner import run_backtest, run_prediction
from tests.external.helpers import FRAME, RETURNS, forecasts, study_with
from tests.helpers import from_month
from tests.prediction.helpers import before
from tests.tables.helpers import monthly_information

F = pl.col("forecast")
SCORES = FRAME.select("id", "month", forecast=100 * pl.col("true_expected_return"))


def made(folder, scores, returns=RETURNS, **keys):
    return run_backtest(study_with(scores, unit="score", **keys), returns, folder)


def test_forecasts_equal_those_of_a_plain_loop(tmp_path):
    rows = SCORES.join(RETURNS, ["id", "month"]).to_pandas()
    earned, expected = monthly_information(rows), []
    for month, now in rows[rows["month"] >= "2003-01"].groupby("month"):
        mean = rows.loc[rows["month"] < f"{month[:4]}-01", "return"].mean()
        z = (now["forecast"] - now["forecast"].mean()) / now["forecast"].std(ddof=0)
        expected += list(mean + max(earned[earned.index < month].mean(), 1e-4) * z)
    results = made(tmp_path, SCORES)
    assert results.forecasts("mine")["forecast"].to_list() == pytest.approx(expected, abs=1e-7)
    assert 0.7 < results.table("configs")["calibration"][0] < 1.4


@pytest.mark.parametrize("score", [F.rank().over("month"), 1 / (1 + (-F).exp()), 1e-9 * F, -F])
def test_any_score_is_taken_and_keeps_its_order_even_if_it_is_wrong(tmp_path, score):
    given = SCORES.with_columns(forecast=score.cast(pl.Float32))
    ours = made(tmp_path, given).forecasts("mine")
    both = ours.join(given, ["id", "month"], suffix="_given").group_by("month")
    assert both.agg(c=pl.corr("forecast", "forecast_given"))["c"].min() > 0.9999
    assert ours["forecast"].abs().max() < 0.2


def test_the_future_changes_no_earlier_forecast(tmp_path):
    later, scores = from_month("2004-06"), forecasts(depth=[1, 2])
    returns = RETURNS.with_columns(pl.col("return") * pl.when(later).then(-2).otherwise(1))
    other = scores.with_columns(F * pl.when(from_month("2004-07")).then(F).otherwise(1))
    first, second = (
        made(tmp_path / name, *data).forecasts("mine", validation=6)
        for name, data in (("a", (scores, RETURNS)), ("b", (other, returns)))
    )
    same = np.array(first["forecast"] == second["forecast"])
    is_past = np.array(first["month"] <= "2004-06")
    assert (same[is_past].all(), same[~is_past].any()) == (True, False)


def test_predict_gives_what_the_backtest_will(tmp_path):
    study = study_with(SCORES, unit="score")
    predicted = run_prediction(study, before("2005-08", RETURNS), tmp_path)
    results = run_backtest(study, RETURNS, tmp_path)
    assert (
        results.forecasts("mine").filter(month="2005-08")["forecast"].equals(predicted["forecast"])
    )
    assert results.table("track_record")["revised"].to_list() == [False]


def test_an_infinite_score_has_diverged(tmp_path):
    given = SCORES.with_columns(F / (pl.int_range(pl.len()) < len(SCORES) - 1))
    assert made(tmp_path, given).table("configs")["status"].to_list() == ["diverged"]


def test_refusals_name_the_key(tmp_path):
    with pytest.raises(InputError, match="set unit: score"):
        run_backtest(study_with(SCORES), RETURNS, tmp_path)
    with pytest.raises(InputError, match=r"if_missing: zero may be.*Use mean"):
        made(tmp_path, SCORES, if_missing="zero")
