"""pcr, pls and fourier against scikit-learn."""

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

from hyperlens.common.digests import derive_seed
from tests.helpers import fit, market, sample_of

SAMPLE, FEATURES, RETURNS = sample_of(market(firms=25, characteristics=20))
X, Y = SAMPLE.train.features.astype(float), SAMPLE.train.returns


def assert_same(ours, theirs):
    r2 = [1 - np.sum((RETURNS - f) ** 2) / np.sum(RETURNS**2) for f in (ours, theirs)]
    assert r2[0] == pytest.approx(r2[1], abs=1e-6)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "library"),
    [
        ("pcr", lambda count: make_pipeline(PCA(count, svd_solver="full"), LinearRegression())),
        ("pls", lambda count: PLSRegression(count, scale=False)),
    ],
)
def test_components_equal_scikit_learns_and_all_of_them_least_squares(family, library):
    counts = (1, 2, 4, 8, 16)
    *some, every = fit(family, SAMPLE, *({"components": c} for c in (*counts, 99))).predict(
        FEATURES
    )
    for count, ours in zip(counts, some, strict=True):
        assert_same(ours, library(count).fit(X, Y).predict(FEATURES.astype(float)))
    assert_same(every, fit("ols", SAMPLE, {}).predict(FEATURES)[0])  # The dummies are collinear.


@pytest.mark.parametrize("gamma", [0.5, 2])
def test_fourier_equals_a_plain_ridge_also_with_more_features_than_rows(gamma):
    configs = [
        {"features": count, "gamma": gamma, "alpha": alpha}
        for count in (1, 7, 100, len(Y) + 50)
        for alpha in (0.001, 1, 1000)
    ]
    rng = np.random.default_rng(derive_seed(SAMPLE.seed, "fourier"))
    w = rng.standard_normal((len(Y), X.shape[1])) / np.sqrt(X.shape[1])
    train, test = (
        np.stack([np.sin(gamma * x @ w.T), np.cos(gamma * x @ w.T)], -1).reshape(len(x), -1)
        for x in (X, FEATURES)
    )
    for config, ours in zip(
        configs, fit("fourier", SAMPLE, *configs).predict(FEATURES), strict=True
    ):
        count = config["features"]
        ridge = Ridge(config["alpha"] * len(Y), solver="cholesky").fit(train[:, :count], Y)
        assert_same(ours, ridge.predict(test[:, :count]))
