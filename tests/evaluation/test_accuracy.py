import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from hyperlens.common.boxes import Box, box
from hyperlens.evaluation.accuracy import diebold_mariano, sharpe_error
from hyperlens.evaluation.monthly import rank_scores


@pytest.mark.parametrize(("months", "lags"), [(12, 2), (100, 4), (120, 4), (300, 5)])
def test_diebold_mariano_matches_statsmodels(months, lags):
    gain = np.convolve(
        np.random.default_rng(months).normal(0.1, 1, months + 2), [1, 0.6, 0.3], "valid"
    )
    ols = sm.OLS(gain, np.ones(months)).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False}
    )
    assert diebold_mariano(gain[None])[0] == pytest.approx(ols.tvalues[0], rel=1e-12)


def test_diebold_mariano_of_no_difference_is_empty():
    assert np.isnan(diebold_mariano(np.zeros((1, 50)))).all()


def test_box_of_footnote_22():
    values = np.array([-0.05, 0.18, 0.22, 0.23, 0.28, 0.3, 0.35, 0.39, 0.41])
    assert box(values) == Box(0.18, 0.22, 0.28, 0.35, 0.41)


def test_rank_correlation_matches_scipy_with_ties():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=200).round(1)
    forecasts = np.float32([rng.normal(size=200), returns.round(0), np.full(200, 0.01)])
    correlations, spreads = rank_scores(forecasts, returns)
    assert correlations[:2] == pytest.approx(
        [stats.spearmanr(f, returns)[0] for f in forecasts[:2]]
    )
    assert np.isnan(correlations[2])
    assert spreads[2] == 0


@pytest.mark.parametrize("firms", [10, 57, 100, 1003])
def test_decile_spread_matches_pandas(firms):
    forecast, returns = np.random.default_rng(firms).normal(size=(2, firms))
    means = pd.Series(returns).groupby(pd.qcut(forecast, 10, labels=False)).mean()
    assert rank_scores(np.float32([forecast]), returns)[1][0] == pytest.approx(means[9] - means[0])


def test_firms_tied_across_a_decile_boundary_share_it():
    forecast, returns = np.float32([[0] * 19 + [1]]), np.arange(20.0)
    # The top decile is firm 19 and a nineteenth of each of the rest, whose mean is 9.
    assert rank_scores(forecast, returns)[1][0] == pytest.approx((19 + 9) / 2 - 9)


@pytest.mark.parametrize("returns", [stats.norm(0.3), stats.expon(-0.4)], ids=["normal", "skewed"])
def test_sharpe_error_equals_mertens_closed_form(returns):
    ratio, skew, excess_kurtosis = returns.mean() / returns.std(), *returns.stats("sk")
    variance = 1 - ratio * skew + ratio**2 * (excess_kurtosis + 2) / 4
    sample = returns.rvs(200_000, random_state=0)
    assert sharpe_error(sample) == pytest.approx(np.sqrt(12 * variance / len(sample)), rel=0.03)
