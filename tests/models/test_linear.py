import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge

from hyperlens.models.linear import linear_predictor, moments
from hyperlens.models.protocol import Workspace, take_sample
from tests.helpers import fit, market, panel_of, sample_of


@pytest.fixture(scope="module")
def data():
    """With a near copy of a feature, and dummies that sum to the constant."""
    frame = market(firms=100).with_columns(twin=pl.col("c3") + 0.03 * pl.col("c5"))
    return sample_of(frame, validation=0)


def reference(estimator, data, intercept):
    sample, features, _ = data
    train, test = np.float64(sample.train.features), np.float64(features)
    if intercept == "penalized":
        train, test = (np.column_stack([x, np.ones(len(x))]) for x in (train, test))
    estimator.set_params(fit_intercept=intercept == "free").fit(train, sample.train.returns)
    return estimator.predict(test)


@pytest.mark.parametrize("intercept", ["penalized", "free", "none"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.3])
def test_path_matches_scikit_learn(data, intercept, l1_ratio):
    alphas = [1e-5, 0.004, 0.0003]
    configs = [{"alpha": alpha, "l1_ratio": l1_ratio, "intercept": intercept} for alpha in alphas]
    for alpha, forecast in zip(
        alphas, fit("enet", data[0], *configs).predict(data[1]), strict=True
    ):
        net = ElasticNet(alpha, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**6, precompute=True)
        np.testing.assert_allclose(forecast, reference(net, data, intercept), atol=1e-7)


@pytest.mark.parametrize("intercept", ["penalized", "free"])
def test_ridge_matches_scikit_learn(data, intercept):
    forecast = fit("ridge", data[0], {"alpha": 0.05, "intercept": intercept}).predict(data[1])[0]
    ridge = Ridge(0.05 * len(data[0].train.returns))
    np.testing.assert_allclose(forecast, reference(ridge, data, intercept), atol=1e-7)


def test_ols_matches_scikit_learn_despite_collinear_dummies(data):
    forecast = fit("ols", data[0], {}).predict(data[1])[0]
    np.testing.assert_allclose(forecast, reference(LinearRegression(), data, "free"), atol=1e-7)


def test_ols_does_not_depend_on_the_units_of_unscaled_features():
    rescaled = market().with_columns(pl.col("c3") * 1e-9, pl.col("size") * 1e6)
    first, second = (sample_of(frame, scale="none") for frame in (market(), rescaled))
    forecasts = [
        fit("ols", sample, {}).predict(features) for sample, features, _ in (first, second)
    ]
    np.testing.assert_allclose(*forecasts, atol=1e-6)


def test_large_alpha_forecasts_exactly_zero(data):
    fitted = fit("lasso", data[0], {"alpha": 1.0}, {"alpha": 1e-7})
    assert not fitted.predict(data[1])[0].any()
    assert fitted.notes[0] == {"nonzero_share": 0}
    assert fitted.notes[1]["nonzero_share"] > 0.9


def test_mean_is_that_of_the_training_returns(data):
    np.testing.assert_allclose(
        fit("mean", data[0], {}).predict(data[1]), np.mean(data[0].train.returns)
    )


@pytest.mark.parametrize("wide", [300, 0], ids=["by month", "by year"])
def test_summed_moments_equal_those_of_the_window(monkeypatch, wide):
    monkeypatch.setattr(moments, "_WIDE", wide)
    matrix, workspace = panel_of(market()).matrix, Workspace()
    for window in (matrix.months[:30], matrix.months[5:41], matrix.months[:48]):
        sample = take_sample(matrix, window, window[len(window) :], 0)
        train = sample.train
        columns = np.column_stack([train.features, np.ones(len(train.returns)), train.returns])
        expected = columns.T @ columns / len(columns)
        np.testing.assert_allclose(moments.window_moments(sample, workspace), expected, atol=1e-13)


@pytest.mark.parametrize("configurations", [1, 3])
def test_no_bit_of_a_forecast_depends_on_columns_that_are_not_used(configurations):
    random = np.random.default_rng(0)
    for width in range(1, 20):
        predict = linear_predictor(random.normal(size=(configurations, width + 1)))
        used = random.normal(size=(39, width + 1)).astype(np.float32)[:, :width]
        np.testing.assert_array_equal(predict(used), predict(used.copy()))
