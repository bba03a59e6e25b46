"""The table `decay`, against plain pandas and on a signal that fades at a known rate."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens.common.months import format_month
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import hac_t, monthly_information


def test_each_lag_equals_pandas_with_ties_gaps_and_a_missing_month(tmp_path):
    frame = market(firms=50, months=84).sample(fraction=0.9, seed=0)
    frame = frame.filter(pl.col("month") != "2004-06").with_columns(pl.col("return").round(2))
    models = {"tree": {"family": "forest", "grid": {"trees": 2, "depth": 2}}}
    results = run_backtest(study_of(models, {"allow": "holes"}, refit_every=60), frame, tmp_path)
    rows = results.forecasts("tree").to_pandas()
    rows["month"] = pd.PeriodIndex(rows["month"], freq="M")
    for lag in (0, 1, 12):
        later = rows.assign(month=rows["month"] - lag).rename(columns={"forecast": "next"})
        both = rows.drop(columns="return").merge(later)
        information = monthly_information(both)
        ranks = both.groupby("month")[["forecast", "return", "next"]].corr("spearman")["forecast"]
        expected = {
            "information": information.mean(),
            "t": hac_t(information),
            "rank_ic": ranks[:, "return"].mean(),
            "rank_autocorrelation": ranks[:, "next"].mean(),
            "months": len(information),
        }
        found = results.table("decay").row(lag, named=True)
        assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_lag_of_zero_is_the_pick_itself(results):
    fresh, names = results.table("decay").filter(lag=0), ["information", "rank_ic"]
    np.testing.assert_allclose(fresh[names], results.table("validated")[names], rtol=1e-5)
    np.testing.assert_allclose(fresh["rank_autocorrelation"], 1)


def test_an_autoregressive_signal_fades_at_its_own_rate(tmp_path):
    rng, months, firms, persistence = np.random.default_rng(0), 96, 200, 0.8
    signal = rng.normal(size=(months, firms))
    for month in range(1, months):
        signal[month] = persistence * signal[month - 1] + 0.6 * signal[month]
    frame = pl.DataFrame(
        {
            "id": np.tile(np.arange(firms), months),
            "month": np.repeat([format_month(2000 * 12 + m) for m in range(months)], firms),
            "x": signal.ravel(),
            "return": 0.01 + 0.02 * signal.ravel() + rng.normal(0, 0.05, signal.size),
        }
    )
    study = study_of(refit_every=60) | {"data": {"timing": "lagged", "scale": "none"}}
    table = run_backtest(study, frame, tmp_path).table("decay")
    left = persistence ** np.arange(13)
    np.testing.assert_allclose(table["information"], 0.02 * left, atol=0.002)
    of_ranks = 6 / np.pi * np.arcsin(left / 2)  # Spearman's correlation of two normals.
    np.testing.assert_allclose(table["rank_autocorrelation"], of_ranks, atol=0.04)


def test_lags_beyond_the_test_months_and_constant_forecasts_are_empty(tmp_path):
    models = {"flat": {"family": "lasso", "grid": {"alpha": 10}}}
    table = run_backtest(study_of(models), market(months=39), tmp_path).table("decay")
    assert table["months"].to_list() == [3, 2, 1] + [0] * 10
    assert table["information"].to_list() == [0] * 3 + [None] * 10
    assert not table["rank_ic"].count() + table["t"].count()
