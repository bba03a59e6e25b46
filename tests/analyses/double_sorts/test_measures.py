import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model

from hyperlens.analyses.double_sorts.measures import garch_volatility, linear_volatility
from tests.helpers import market, sample_of


@pytest.mark.parametrize("asymmetric", [False, True])
def test_garch_forecasts_equal_archs_one_step_forecasts(asymmetric):
    rng, returns, variance = np.random.default_rng(0), [], 0.01
    for _ in range(212):
        returns.append(np.sqrt(variance) * rng.standard_normal())
        variance = 0.002 + (0.1 + 0.2 * (returns[-1] < 0)) * returns[-1] ** 2 + 0.6 * variance
    returns = np.array(returns)
    scale = returns[:200].std()
    fitted = arch_model(returns / scale, o=int(asymmetric)).fit(last_obs=200, disp="off")
    theirs = scale * np.sqrt(fitted.forecast(start=199).variance.to_numpy()[:-1, 0])
    past, later = np.insert(returns[:200], 50, np.nan), np.insert(returns[200:], 3, np.nan)
    ours = garch_volatility(past, later, asymmetric=asymmetric)
    np.testing.assert_allclose(np.delete(ours, 3), theirs, rtol=1e-4)
    assert np.isnan(garch_volatility(returns[:59], later, asymmetric=asymmetric)).all()


def test_linear_variance_equals_a_gamma_regression():
    sample, features, _ = sample_of(market(), features=["c1", "c2", "c3"], industry=None)
    x, y = sm.add_constant(sample.train.features.astype(float)), sample.train.returns
    theirs = sm.GLM((y - y.mean()) ** 2, x, sm.families.Gamma(sm.families.links.Log())).fit()
    expected = np.sqrt(theirs.predict(sm.add_constant(features.astype(float))))
    np.testing.assert_allclose(linear_volatility(sample.train)(features), expected, rtol=1e-3)
