import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from hyperlens.portfolios.performance import factor_alpha, performance
from hyperlens.portfolios.portfolio import CostRates, Portfolio


def test_performance_of_a_series_worked_by_hand():
    returns = np.array([0.1, -0.2, -0.1, 0.4])
    sums = np.vstack([returns, returns / 2, [2, 1, 2, 3], np.zeros((3, 4))])
    statistics = performance(Portfolio.of(sums, CostRates(flat=0.01)))
    expected = {
        "mean": 0.6,
        "predicted": 0.3,
        "sd": (12 * 0.07) ** 0.5,
        "sharpe": 0.6 / (12 * 0.07) ** 0.5,
    }
    expected |= {
        "sortino": 0.05 * (12 / 0.0125) ** 0.5,
        "drawdown": 1 - 0.8 * 0.9,
        "worst_month": -0.2,
    }
    expected |= {"turnover": 2, "net_mean": 12 * 0.14 / 4, "break_even_bps": 0.2 / 6 * 1e4}
    expected |= {"skew": stats.skew(returns), "kurtosis": stats.kurtosis(returns)}
    assert {name: statistics[name] for name in expected} == pytest.approx(expected)


def test_alpha_matches_statsmodels():
    rng = np.random.default_rng(0)
    factors = rng.normal(0.01, 0.04, (120, 3))
    returns = 0.004 + factors @ [1, -0.5, 0.2] + rng.normal(0, 0.02, 120)
    ols = sm.OLS(returns, sm.add_constant(factors)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False}
    )
    expected = [12 * ols.params[0], ols.tvalues[0], ols.params[0] * (12 / ols.scale) ** 0.5, 120]
    assert list(factor_alpha(returns, factors).values()) == pytest.approx([*expected, ols.rsquared])


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_perfect_fit_has_no_t_and_only_the_alpha_that_it_was_given(precision):
    factors = np.random.default_rng(0).normal(0.005, 0.04, (120, 3))
    returns, stored = factors @ [1, -0.5, 0.2], factors.astype(precision).astype(float)
    for monthly in (0, 0.001):
        figures = factor_alpha(returns + monthly, stored)
        assert figures["alpha"] == pytest.approx(12 * monthly, rel=1e-5, abs=0)
        assert np.isnan([figures["alpha_t"], figures["information_ratio"]]).all()
        assert figures["r2_factors"] == 1
