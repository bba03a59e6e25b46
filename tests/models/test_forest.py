import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from hyperlens.models.forest.tree import bootstrap_weights, grow_tree
from hyperlens.models.protocol import Workspace
from hyperlens.models.trees.bins import bin_features, quantile_edges
from tests.helpers import fit, market, sample_of


def binned_of(features, dummies):
    return bin_features(features, quantile_edges(features, dummies))


def frozen(array):
    array.flags.writeable = False  # As the panel is, so that the same compiled kernels serve.
    return array


def walk(tree, row):
    split_features, thresholds, children, means = tree
    node = 0
    while children[node] != node:
        node = children[node] + (row[split_features[node]] > thresholds[node])
    return means[node]


def coarse_data(rng, rows, width, industries):
    features = rng.integers(0, 200, (rows, width)) / 7
    dummies = np.eye(industries + 1)[rng.integers(0, industries + 1, rows), 1:]
    returns = 0.003 * features[:, 0] + 0.1 * dummies[:, 1] + 0.1 * rng.standard_t(4, rows)
    return frozen(np.float32(np.hstack([features, dummies]))), frozen(returns)


@pytest.mark.parametrize(("width", "depth", "min_leaf"), [(2, 3, 20), (7, 5, 30), (30, 6, 25)])
def test_tree_has_scikit_learns_splits_where_bins_lose_nothing(width, depth, min_leaf):
    rng = np.random.default_rng(width)
    (features, returns), (unseen, _) = (coarse_data(rng, rows, width, 5) for rows in (6000, 500))
    weights = bootstrap_weights(1, len(returns))
    tree = grow_tree(binned_of(features, 5), returns, weights, 1, depth, width + 5, min_leaf)
    drawn = np.repeat(np.arange(len(returns)), weights)
    theirs = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=min_leaf, random_state=0)
    theirs.fit(features[drawn], returns[drawn])
    assert len(tree[0]) == theirs.tree_.node_count
    np.testing.assert_allclose(
        [walk(tree, row) for row in unseen], theirs.predict(unseen), atol=1e-9
    )


def test_bootstrap_weights_are_poisson():
    weights = bootstrap_weights(3, 200_000)
    assert weights.sum() == 200_000
    np.testing.assert_allclose(
        np.bincount(weights)[:5] / 200_000, stats.poisson.pmf(range(5), 1), atol=0.004
    )


def test_features_are_drawn_uniformly_and_anew_at_each_node():
    features, returns = coarse_data(np.random.default_rng(0), 400, 3, 3)
    binned, ones = binned_of(features, 3), np.ones(400, np.uint8)
    trees = [grow_tree(binned, returns, ones, seed, 2, 1, 1)[0] for seed in range(1200)]
    assert stats.chisquare(np.bincount([tree[0] for tree in trees])).pvalue > 0.01
    continuous = [tree for tree in trees if tree[0] < 3]
    assert np.mean([tree[1] == tree[0] for tree in continuous]) == pytest.approx(1 / 6, abs=0.06)


def test_rare_value_outside_the_sampled_rows_still_gets_its_own_bin():
    features = np.zeros((100_000, 1), np.float32)
    features[1:3, 0] = [1, 2]
    assert binned_of(frozen(features), 0).columns[0, :4].tolist() == [0, 1, 2, 0]


def test_cut_deep_forest_equals_shallow_forest_on_any_number_of_threads():
    sample, features, _ = sample_of(market(characteristics=30))
    for drawn in (1, 12, 30):
        small, large = ({"trees": t, "depth": d, "features": drawn} for t, d in ((4, 2), (9, 8)))
        together = fit("forest", sample, large, small, workspace=Workspace(threads=2))
        for forecast, values in zip(together.predict(features), (large, small), strict=True):
            np.testing.assert_array_equal(
                forecast, fit("forest", sample, values).predict(features)[0]
            )


@pytest.mark.slow
def test_accuracy_is_scikit_learns_within_seed_noise():
    frame, ours, theirs = market(firms=300, signal=5), [], []
    for seed in range(8):
        sample, features, returns = sample_of(frame, validation=0, test=24, seed=seed)
        forest = RandomForestRegressor(40, max_depth=5, max_features=3, random_state=seed)
        forest.fit(sample.train.features, sample.train.returns)
        forecast = fit("forest", sample, {"trees": 40, "depth": 5, "features": 3}).predict(
            features
        )[0]
        for scores, predictions in ((ours, forecast), (theirs, forest.predict(features))):
            scores.append(1 - np.sum((returns - predictions) ** 2) / np.sum(returns**2))
    assert np.mean(ours) > 0.05
    assert stats.ttest_ind(ours, theirs).pvalue > 0.01
