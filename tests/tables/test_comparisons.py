"""The tests of model against model, against statsmodels."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.sandwich_covariance import S_hac_simple

from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_p
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import hac_t, long_short, row


@pytest.mark.parametrize("months", [24, 120])
def test_the_p_value_of_a_newey_west_t_holds_its_size_far_in_the_tail(months):
    t = diebold_mariano(np.random.default_rng(0).normal(size=(40_000, months)))
    assert np.mean(stats.norm.sf(t) < 0.002) > 0.003
    assert 0.0008 < np.mean(newey_west_p(t, months) < 0.002) < 0.003


def test_p_values_are_holms_over_the_pairs(results):
    def tail(t):
        """Of 72 months and 3 lags."""
        return stats.t(27).sf(t * (68 / 72) ** 0.5)

    ordered = results.table("comparisons")
    unordered = ordered.filter(pl.col("model") < pl.col("other_model"))
    for name, t in (("dm_p", "dm"), ("sharpe_difference_p", "sharpe_difference_t")):
        expected = multipletests(2 * tail(unordered[t].abs()), method="holm")[1]
        assert unordered[name].to_list() == pytest.approx(expected)
        assert ordered[name].sort()[::2].to_list() == pytest.approx(np.sort(expected))
    rejected, expected = multipletests(tail(ordered["encompassing_t"]), method="holm")[:2]
    assert ordered["encompassing_p"].to_list() == pytest.approx(expected)
    assert ordered["encompasses"].to_list() == (~rejected).tolist()
    assert 0 < rejected.sum() < len(rejected)


def test_the_difference_in_sharpe_ratios_has_the_error_of_the_delta_method(results):
    returns = np.column_stack([long_short(results, name) for name in ("enet", "xgb")])
    moments = np.hstack([returns, returns**2])
    mean, square = np.split(moments.mean(axis=0), 2)
    slopes = np.r_[square, -mean / 2] * np.tile([1, -1] / (square - mean**2) ** 1.5, 2)
    covariance = S_hac_simple(moments - moments.mean(axis=0), 3) / len(returns) ** 2
    ratios = 12**0.5 * mean / returns.std(axis=0, ddof=1)
    ours = row(results, "comparisons", other_model="xgb")
    assert ours["sharpe_difference"] == pytest.approx(ratios[0] - ratios[1])
    error = (12 * slopes @ covariance @ slopes) ** 0.5
    assert ours["sharpe_difference_t"] == pytest.approx((ratios[0] - ratios[1]) / error)


def test_encompassing_is_tested_by_what_the_other_adds(results, plain):
    def added(month):
        left = sm.OLS(month["xgb"], sm.add_constant(month["enet"], has_constant="add")).fit().resid
        return month["return"].cov(left, ddof=0) / month["xgb"].std(ddof=0)

    expected = hac_t(plain.groupby("month").apply(added))
    assert row(results, "comparisons", other_model="xgb")["encompassing_t"] == pytest.approx(
        expected
    )


def test_a_forecast_that_varies_too_much_still_encompasses_noise_and_the_mean(tmp_path):
    signal, frame = 0.01 * pl.col("c3").fill_nan(0).fill_null(0), market(150, 96, signal=0)
    noise = pl.Series(np.random.default_rng(0).normal(0, 0.01, len(frame)))
    frame = frame.with_columns(pl.col("return") + signal)
    models = {
        name: {"family": "external", "path": frame.select("id", "month", forecast=forecast)}
        for name, forecast in {"wild": 5 * signal, "noise": noise}.items()
    }
    study = study_of(models | {"mean": {"family": "mean"}}, refit_every=60)
    pairs = run_backtest(study, frame, tmp_path).table("comparisons")
    assert pairs.filter(~pl.col("encompasses"))["model", "other_model"].rows() == [
        ("noise", "wild"),
        ("mean", "wild"),
    ]
