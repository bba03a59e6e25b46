"""The kernel against XGBoost itself."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hyperlens.models.boosting import LIBRARY_XGBOOST, XGBOOST
from hyperlens.models.boosting.histogram import HistogramBooster, Window, bin_sample, shared_bins
from hyperlens.models.boosting.library import LibraryBooster, quantise
from hyperlens.models.boosting.nodes import fill_sides
from hyperlens.models.boosting.sampled import SampledBooster
from hyperlens.models.boosting.versions import draws_are_known, kernel_mismatch
from hyperlens.models.protocol import Rows, Sample, Workspace
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of

pytestmark = pytest.mark.skipif(bool(kernel_mismatch()), reason="the kernel is not in use")
knows_draws = pytest.mark.skipif(not draws_are_known(), reason="this XGBoost draws otherwise")
DRAWS = {"subsample": [0.01, 0.3, 0.87], "colsample": [0.01, 0.6, 1.0], "depth": [1, 3, 6, 12]}


def random_sample(seed, rows=3000, numeric=4, dummies=5, ties=False, spread=0.1):
    """Fat tails and a signal; with `ties`, few values, a copied column and an empty dummy."""
    rng = np.random.default_rng(seed)
    total = rows + 400
    values = rng.normal(size=(total, numeric))
    if ties and numeric:
        values = np.round(values * rng.choice([0, 1, 3, 100], numeric))
        values[:, -1] = -values[:, 0]
    industry = rng.integers(-1, max(dummies - ties, 0), total)
    features = np.c_[values, industry[:, None] == np.arange(dummies)].astype(np.float32)
    returns = spread * (0.1 + rng.standard_t(3, total) + 0.3 * np.tanh(features[:, [0, -1]]).sum(1))
    returns = np.round(returns / spread) * spread if ties else returns
    features.flags.writeable = returns.flags.writeable = False
    train, held = (
        Rows(
            features[span], returns[span], range(seed, seed + 1), np.array([0, len(returns[span])])
        )
        for span in (slice(rows), slice(rows, None))
    )
    return Sample(train, held, tuple(map(str, range(numeric + dummies))), dummies, seed)


def splits_of(tree, node=0):
    features, thresholds, children, values = tree
    if children[node] == node:
        return values[node]
    cut = np.nextafter(thresholds[node], np.float32(np.inf))
    return features[node], cut, *(splits_of(tree, children[node] + side) for side in (0, 1))


def library_splits(tree, node=0):
    value = np.float32(tree["split_conditions"][node])
    if tree["left_children"][node] < 0:
        return value
    sides = (library_splits(tree, tree[f"{side}_children"][node]) for side in ("left", "right"))
    return tree["split_indices"][node], value, *sides


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["mse", "huber"])
@pytest.mark.parametrize(("depth", "rate"), [(1, 0.01), (2, 0.3), (4, 0.0001), (6, 0.01)])
def test_trees_equal_xgboosts_split_for_split(depth, rate, loss):
    sample = random_sample(depth)
    config = XGBOOST.complete({"depth": depth, "learning_rate": rate, "loss": loss})
    ours = HistogramBooster(config, Window(sample, bin_sample(sample, shared_bins(1))))
    theirs = LibraryBooster(config, sample, quantise(sample, 1), Workspace())
    assert [ours.add_tree() for _ in range(60)] == [theirs.add_tree() for _ in range(60)]
    model = json.loads(theirs.booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    assert list(map(splits_of, ours.trees)) == list(map(library_splits, model["trees"]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("draws", [{}, pytest.param(DRAWS, marks=knows_draws)])
def test_random_grids_give_the_librarys_forecasts_to_the_last_bit(draws, seed):
    rng = np.random.default_rng(seed)
    numeric, dummies = [(4, 5), (11, 0), (0, 3), (2, 2)][seed % 4]
    rows, spread = rng.choice([1, 7, 60, 2000]), rng.choice([1e-4, 0.1, 30])
    sample = random_sample(seed, rows, numeric, dummies, seed % 3 == 0, spread)
    choices = {
        "depth": [1, 2, 3, 5, 8],
        "learning_rate": [0.0001, 0.02, 0.4, 1.0],
        "l1": [0.0, 0.0, 0.3],
        "l2": [0.0, 1.0, 0.37],
        "loss": ["mse", "huber"],
        "trees": [1, 25],
        "patience": [3, 25],
    } | draws
    configs = [
        XGBOOST.complete({name: rng.choice(values).item() for name, values in choices.items()})
        for _ in range(6)
    ]
    ours, theirs = (f.fit(configs, sample, Workspace(), None) for f in (XGBOOST, LIBRARY_XGBOOST))
    assert ({*ours.implementations}, {*theirs.implementations}) == ({"kernel"}, {"library"})
    features = sample.validation.features
    np.testing.assert_array_equal(ours.predict(features), theirs.predict(features))
    assert (ours.notes, *ours.validation_mse) == (theirs.notes, *theirs.validation_mse)


@knows_draws
@pytest.mark.parametrize(("subsample", "colsample"), [(0.4, 1), (1, 0.4), (0.7, 0.1)])
def test_rows_and_features_are_drawn_as_xgboost_draws_them(subsample, colsample):
    sample = random_sample(3, numeric=70, dummies=30 + int(10 * subsample))
    config = XGBOOST.complete({"depth": 5, "subsample": subsample, "colsample": colsample})
    ours = SampledBooster(config, Window(sample, bin_sample(sample, shared_bins(1))))
    theirs = LibraryBooster(config, sample, quantise(sample, 1), Workspace())
    assert [ours.add_tree() for _ in range(20)] == [theirs.add_tree() for _ in range(20)]


def test_any_rate_and_penalties_are_read_as_xgboost_reads_them():
    rng, sample = np.random.default_rng(0), random_sample(0, 100)
    values = 10 ** rng.uniform([-6, -6, 0], [-4, 0, 1], (40, 3))
    names = ("learning_rate", "l1", "l2")
    configs = [
        XGBOOST.complete(dict(zip(names, row, strict=True), trees=3)) for row in values.tolist()
    ]
    for config in configs:
        ours = HistogramBooster(config, Window(sample, bin_sample(sample, shared_bins(1))))
        theirs = LibraryBooster(config, sample, quantise(sample, 1), Workspace())
        ours.add_tree(), theirs.add_tree()
        model = json.loads(theirs.booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
        assert splits_of(ours.trees[0]) == library_splits(model["trees"][0])


def test_constant_returns_give_their_value():
    sample = random_sample(0, 50)
    sample = replace(sample, train=replace(sample.train, returns=np.full(50, 0.25)))
    fit = XGBOOST.fit([XGBOOST.complete({"l2": 0})], sample, Workspace(), None)
    assert set(fit.predict(sample.validation.features)[0]) == {0.25}


@pytest.mark.parametrize("loss", ["mse", "huber"])
def test_kept_histograms_do_not_drift_from_the_rows(loss):
    sample = random_sample(0)
    window = Window(sample, bin_sample(sample, shared_bins(1)))
    config = XGBOOST.complete({"depth": 4, "learning_rate": 0.0001, "loss": loss})
    booster = HistogramBooster(config, window)
    for _ in range(2000):
        booster.add_tree()
    nodes = booster.nodes
    for node in (1, 2, 3):
        rows = nodes.train.rows[node // 2, slice(*nodes.train.spans[node])]
        fresh = np.zeros_like(nodes.histograms[node])
        assert fill_sides(fresh, window.binned, rows, nodes.stats[rows]) == nodes.totals[node]
        np.testing.assert_array_equal(fresh[:5], nodes.histograms[node, :5])
    drift = (nodes.stats >> window.bits) / window.scale - nodes.gradients
    assert np.abs(drift).max() <= window.row_drift < 1e-7


@pytest.mark.parametrize(
    "values", [{"subsample": 0.9}, {"colsample": 0.9}, {"learning_rate": 1.5}, {"depth": 14}]
)
def test_library_runs_what_the_kernel_does_not_reproduce_or_has_no_room_for(monkeypatch, values):
    monkeypatch.setattr("hyperlens.models.boosting.versions.installed_version", lambda: "3.3.0")
    configs = [XGBOOST.complete({"trees": 2} | some) for some in (values, {})]
    fit = XGBOOST.fit(configs, random_sample(0, 100), Workspace(), None)
    assert fit.implementations == ["library", "kernel"]


@pytest.mark.parametrize(
    ("version", "implementation"),
    [("3.2.0", "kernel"), ("3.4.1", "kernel"), ("3.5.0rc1", "library"), ("3.10.0", "library")],
)
def test_library_runs_from_the_release_that_splits_otherwise(monkeypatch, version, implementation):
    monkeypatch.setattr("hyperlens.models.boosting.versions.installed_version", lambda: version)
    fit = XGBOOST.fit([XGBOOST.complete({"trees": 2})], random_sample(0, 100), Workspace(), None)
    assert fit.implementations == [implementation]


def test_library_can_be_asked_for_and_the_disclosure_says_which_ran(tmp_path):
    search = {"family": "xgboost", "search": {"trials": 3, "space": "narrow"}, "grid": {"trees": 9}}
    grid = {"family": "xgboost", "grid": {"trees": 5, "learning_rate": [1.5, 0.1]}}
    study, tables = study_of({"grid": grid, "search": search}, refit_every=24), []
    for boosting, by_kernel in (("auto", 2), ("library", 0)):
        asked = study | {"resources": {"boosting": boosting}}
        results = run_backtest(asked, market(), tmp_path / boosting)
        (said,) = results.table("disclosure").filter(setting="boosting")["values"]
        assert said.startswith(f"{by_kernel} of 3 results by the kernel")
        tables.append(results.table("validated"))
    assert tables[0].equals(tables[1])
