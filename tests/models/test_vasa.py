import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression

from hyperlens.common.digests import derive_seed
from hyperlens.models.linear.vasa import draw_orders
from hyperlens.runner import run_backtest
from tests.helpers import fit, market, sample_of, study_of


@pytest.mark.parametrize("sampling", ["r2", "uniform"])
def test_it_is_the_mean_of_scikit_learns_fits_on_the_drawn_subsets(sampling):
    sample, features, _ = sample_of(market(signal=5))
    x, y = sample.train.features.astype(float), sample.train.returns
    r2 = np.array([np.corrcoef(column, y)[0, 1] ** 2 for column in x.T])
    weights = r2 if sampling == "r2" else np.ones(len(r2))
    subsets = draw_orders(weights, 7, derive_seed(sample.seed, "vasa"))[:, :4]
    each = [LinearRegression().fit(x[:, s], y).predict(features[:, s]) for s in subsets]
    ours = fit("vasa", sample, *({"submodels": n, "size": 4, "sampling": sampling} for n in (7, 3)))
    expected = [np.mean(each, axis=0), np.mean(each[:3], axis=0)]
    np.testing.assert_allclose(ours.predict(features), expected, atol=1e-7)
    np.testing.assert_allclose(
        7 * ours.frequencies[0], np.bincount(subsets.ravel(), minlength=len(r2))
    )


def test_features_are_drawn_without_replacement_in_proportion_to_their_weights():
    weights = np.array([0.5, 0.3, 0.2, 0.0])
    orders = draw_orders(weights, 40_000, 0)
    np.testing.assert_allclose(np.bincount(orders[:, 0], minlength=4) / 40_000, weights, atol=0.01)
    after_the_first = orders[orders[:, 0] == 0, 1]
    assert np.mean(after_the_first == 1) == pytest.approx(0.3 / 0.5, abs=0.015)
    assert set(orders[:, -1]) == {3}


def test_with_all_features_it_is_ols_and_the_table_has_each_refits_frequencies(tmp_path):
    models = {
        "ols": {"family": "ols"},
        "all features": {"family": "vasa", "grid": {"size": 99, "submodels": 2}},
        "two": {"family": "vasa", "grid": {"size": 2, "submodels": 50}},
    }
    results = run_backtest(study_of(models), market(signal=8, firms=200), tmp_path)
    np.testing.assert_allclose(
        *(results.forecasts(m)["forecast"] for m in list(models)[:2]), atol=1e-7
    )
    subsets = results.table("subsets").filter(model="two")
    assert subsets.group_by("refit").agg(pl.sum("share"))["share"].to_list() == pytest.approx(
        [2, 2]
    )
    assert subsets.sort("share")["feature"][-1] == "c3"  # The strongest signal.
