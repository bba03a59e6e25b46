"""Information beyond a baseline, against statsmodels' regressions."""

import numpy as np
import pytest
import statsmodels.api as sm

from hyperlens.evaluation.novelty import beyond_baseline, beyond_each_other, residuals

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(200, 4)).astype(np.float32)
PRODUCT = FEATURES[:, 0] * FEATURES[:, 1]
RETURNS = RNG.normal(size=200) + PRODUCT
FORECASTS = np.array([PRODUCT - FEATURES[:, 2], FEATURES[:, 0] ** 2 + 3])


@pytest.mark.parametrize("columns", [[2], [0, 1, 2, 3]])
def test_information_and_correlation_are_those_of_a_regression(columns):
    found = beyond_baseline(FORECASTS, FEATURES[:, columns], RETURNS)
    for forecast, (information, correlation) in zip(FORECASTS.astype(float), found.T, strict=True):
        line = sm.OLS(forecast, sm.add_constant(FEATURES[:, columns].astype(float))).fit()
        sign = np.sign(line.params[1]) if len(columns) == 1 else 1
        covariance = np.cov(RETURNS, line.resid, ddof=0)[0, 1]
        assert information == pytest.approx(covariance / forecast.std())
        assert correlation == pytest.approx(sign * line.rsquared**0.5)


def test_columns_that_add_nothing_and_their_scale_change_nothing():
    dummies = np.eye(3, dtype=np.float32)[RNG.integers(0, 3, 200)]
    plain = np.hstack([FEATURES, dummies[:, :2]])
    multiples, constant = FEATURES * np.float32(0.037), np.full((200, 1), 0.1, np.float32)
    padded = np.hstack([FEATURES * np.float32(1e6), multiples, dummies, constant])
    np.testing.assert_allclose(residuals(FORECASTS, padded), residuals(FORECASTS, plain), atol=1e-6)


def test_rounding_counts_as_zero_and_a_constant_has_no_correlation():
    linear = FEATURES @ np.float32([0.3, -2, 0.01, 7]) + np.float32(5)
    information, correlation = beyond_baseline(
        np.array([linear, np.full(200, 0.1, np.float32)]), FEATURES, RETURNS
    )
    assert information.tolist() == [0, 0]
    np.testing.assert_allclose(correlation, [1, np.nan])


def test_all_pairs_at_once_equal_a_regression_for_each():
    copy, constant = np.float32(0.3) * FORECASTS[0] + np.float32(5), np.full(200, 0.1, np.float32)
    forecasts = np.array([*FORECASTS, copy, constant])
    one_by_one = [beyond_baseline(forecasts, each[:, None], RETURNS) for each in forecasts]
    at_once = beyond_each_other(forecasts, RETURNS)
    np.testing.assert_allclose(at_once, np.stack(one_by_one, axis=-1), rtol=1e-9)
    assert at_once[0, 2, 0] == 0
