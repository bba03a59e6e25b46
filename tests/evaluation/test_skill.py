"""The test of skill, against statsmodels and by its size and power."""

import numpy as np
import pytest
import statsmodels.api as sm

from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.skill import all_positive, beyond_market, hedged
from hyperlens.evaluation.snooping import superior_predictive_ability

MONTHS = 120
WEIGHTS = stationary_weights(MONTHS, 0, 300)


def market_and_noise(seed, forecasts=5):
    """The market has a Sharpe ratio of 1."""
    rng = np.random.default_rng(seed)
    return 0.04 * (rng.normal(size=MONTHS) + 12**-0.5), rng.normal(size=(forecasts, MONTHS))


def rejections(make, runs=100):
    worlds = (market_and_noise(seed) for seed in range(runs))
    tests = (all_positive(beyond_market(make(m, noise), m), WEIGHTS) for m, noise in worlds)
    return np.mean([test.p < 0.05 for test in tests])


def test_hedged_series_has_the_mean_and_the_hc3_error_of_the_intercept():
    market, noise = market_and_noise(0, 1)
    series = 0.3 + 20 * market + noise
    fit = sm.OLS(series[0], sm.add_constant(market)).fit(cov_type="HC3")
    ours = hedged(series, market)
    assert ours.mean() == pytest.approx(fit.params[0])
    assert ours.std() / MONTHS**0.5 == pytest.approx(fit.bse[0], rel=1e-5)
    assert hedged(series, np.full(MONTHS, 0.01)) is series


def test_with_one_condition_and_no_loser_it_is_spa():
    series = market_and_noise(1)[1]
    series += 0.1 - series.mean(axis=1, keepdims=True)
    assert 0 < all_positive([series], WEIGHTS).p == superior_predictive_ability(series, WEIGHTS)


@pytest.mark.parametrize("beta", [0, 50, -50])
def test_exposure_to_the_market_is_no_skill(beta):
    """At a true 5%, over 10 of 100 has a chance of 1%."""
    assert rejections(lambda market, noise: beta * market + noise) <= 0.10


def test_a_loser_that_is_short_the_market_has_an_alpha_but_no_skill():
    def short(market, noise):
        return -50 * (market - 0.04 * 12**-0.5) + noise

    assert rejections(short) <= 0.10


def test_a_sharpe_ratio_of_one_is_found_even_beside_forecasts_that_are_mostly_idle():
    def beside_idle(_, noise):
        noise[1:] = (noise[1:] - 0.5) * (np.arange(MONTHS) < 12)
        noise[0] += 12**-0.5
        return noise

    assert rejections(lambda _, noise: noise[:1] + 12**-0.5) >= 0.85
    assert rejections(beside_idle) >= 0.8


def test_a_forecast_that_is_not_eligible_raises_the_bar_and_cannot_win():
    series = market_and_noise(2, 2)[1]
    series += np.array([[1], [0.15]]) - series.mean(axis=1, keepdims=True)
    beside = all_positive([series], WEIGHTS, np.array([False, True]))
    assert (beside.strongest, beside.p > all_positive([series[1:]], WEIGHTS).p) == (1, True)
    assert all_positive([0 * series], WEIGHTS)[:2] == (1, None)
