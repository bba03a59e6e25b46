"""What every family promises. A new family fails here until it has an entry in VARIANTS."""

import itertools
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.prepare.derive import FORMULAS
from hyperlens.runner import run_backtest
from tests.helpers import fit, from_month, market, sample_of, study_of

LINEAR = {"alpha": 0.004, "intercept": "free"}
NET = {"epochs": 12, "batch_size": 500, "learning_rate": 0.03, "layers": "[8, 4]"}
NET_CHANGES = (
    {"layers": 1, "activation": "tanh", "loss": "huber", "learning_rate": 0.001, "l1": 0.001}
    | {"l2": 0.01, "dropout": 0.2, "batch_norm": True, "batch_size": "full", "epochs": 1}
    | {"patience": 1, "seeds": 2, "precision": "bf16"}
)
# Per family: a base configuration, and another value for every hyperparameter.
VARIANTS = {
    "lasso": ({}, LINEAR),
    "ridge": ({"alpha": 0.1}, LINEAR),
    "enet": ({}, LINEAR | {"l1_ratio": 0.1}),
    "ols": ({}, {}),
    "pcr": ({}, {"components": 1}),
    "pls": ({}, {"components": 1}),
    "fourier": ({"features": 40}, {"features": 7, "gamma": 0.5, "alpha": 0.001}),
    "mean": ({}, {}),
    "forest": (
        {"trees": 8, "features": 2},
        {"trees": 3, "depth": 2, "features": 9, "min_leaf": 40},
    ),
    "xgboost": (
        {"trees": 60, "depth": 2, "learning_rate": 0.1, "patience": 30, "subsample": 0.2},
        {"trees": 1, "depth": 1, "learning_rate": 0.02, "l1": 1.0, "l2": 100.0, "subsample": 1.0}
        | {"colsample": 0.5, "loss": "huber", "patience": 1},
    ),
    "lightgbm": (
        {"trees": 60, "leaves": 4, "patience": 30, "subsample": 0.2},
        {"trees": 1, "leaves": 2, "learning_rate": 0.02, "min_leaf": 90, "l1": 1.0, "l2": 100.0}
        | {"subsample": 1.0, "colsample": 0.5, "loss": "rank", "patience": 1},
    ),
    "network": (NET, NET_CHANGES),
    "vasa": ({"size": 3}, {"submodels": 3, "size": 5, "sampling": "uniform"}),
    "volatility": (NET, NET_CHANGES),
    "online": (
        NET | {"epochs": 5, "batch_size": 30, "patience": 3, "tolerance": 0.0},
        NET_CHANGES | {"tolerance": 1.0, "method": "dts_sgd", "memory": 2, "decay": 0.5},
    ),
    "sklearn": (
        {"estimator": "sklearn.tree.ExtraTreeRegressor", "max_depth": 3},
        {"estimator": "sklearn.tree.DecisionTreeRegressor"},
    ),
}
# These matter only beside another value.
GIVEN = {"memory": {"method": "dts_sgd"}, "decay": {"method": "dts_sgd"}}
EXACT = ("lasso", "ridge", "enet", "ols", "mean", "pcr", "pls")

pytestmark = pytest.mark.parametrize("name", FAMILIES)


@pytest.fixture
def data(name):
    return _data(34 if FAMILIES[name].learns_monthly else 60)


@cache
def _data(months, seed=0):
    return sample_of(market(signal=5, months=months), seed=seed)


def variants(name):
    base, others = VARIANTS[name]
    return [base, *(base | GIVEN.get(key, {}) | {key: value} for key, value in others.items())]


@pytest.mark.slow
def test_grouped_fit_equals_lone_fit(name, data):
    sample, features, _ = data
    configs, shared = [FAMILIES[name].complete(v) for v in variants(name)], Workspace()
    for group in FAMILIES[name].groups(configs):
        together = fit(name, sample, *(configs[i] for i in group), workspace=shared)
        for forecast, index in zip(together.predict(features), group, strict=True):
            alone = fit(name, sample, configs[index])
            np.testing.assert_allclose(
                forecast, alone.predict(features)[0], atol=1e-6, err_msg=str(configs[index])
            )
            if alone.predict_variance:
                variance = together.predict_variance(features)[group.index(index)]
                np.testing.assert_allclose(variance, alone.predict_variance(features)[0], rtol=1e-4)


@pytest.mark.slow
def test_same_seed_gives_the_same_result_and_only_random_families_heed_it(name, data):
    sample, features, _ = data
    other, _, _ = _data(len(sample.train.months) + 24, seed=1)
    first, again, reseeded = (
        fit(name, s, VARIANTS[name][0]).predict(features) for s in (sample, sample, other)
    )
    np.testing.assert_array_equal(first, again)
    assert np.array_equal(first, reseeded) == (name in EXACT)


@pytest.mark.slow
def test_inputs_are_read_only_and_stay_as_they_were(name, data):
    sample, features, _ = data
    arrays = [
        features,
        sample.train.features,
        sample.train.returns,
        sample.validation.features,
        sample.validation.returns,
    ]
    before = [array.copy() for array in arrays]
    for values in variants(name):
        fit(name, sample, values).predict(features)
    for array, copy in zip(arrays, before, strict=True):
        assert not array.flags.writeable
        np.testing.assert_array_equal(array, copy)


@pytest.mark.slow
def test_every_hyperparameter_changes_the_result(name, data):
    sample, features, _ = data
    assert set(VARIANTS[name][1]) == set(FAMILIES[name].hyperparameters)
    base, *others = (fit(name, sample, values).predict(features) for values in variants(name))
    for key, forecast in zip(VARIANTS[name][1], others, strict=True):
        before = (
            fit(name, sample, VARIANTS[name][0] | GIVEN[key]).predict(features)
            if key in GIVEN
            else base
        )
        assert np.abs(forecast - before).max() > 1e-6, key


def with_another_future(frame, month, timing="lagged"):
    """From this month of 2003 on, returns change; a month later so do features, firms and more."""
    now, after = from_month(f"2003-{month:02}"), from_month(f"2003-{month + 1:02}")
    later = after if timing == "lagged" else now
    return frame.with_columns(
        pl.when(later).then(1 / pl.col("size")).otherwise("size").alias("size"),
        pl.when(now).then(0.1 - pl.col("return")).otherwise("return").alias("return"),
        pl.when(later).then(pl.col("c6") * -50).otherwise("c6").alias("c6"),
        pl.when(later & (pl.col("id") % 2 == 0))
        .then(pl.lit("A new one"))
        .otherwise("industry")
        .alias("industry"),
    ).filter(~(after & (pl.col("id") % 5 == 0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("timing", "scale"),
    [("lagged", "rank"), pytest.param("contemporaneous", "none", marks=pytest.mark.slow)],
)
def test_changing_the_future_leaves_past_forecasts_unchanged(name, timing, scale, tmp_path):
    frame = market(firms=40)
    changed = with_another_future(frame, 6, timing)
    base, others = VARIANTS[name]
    grid = base | {
        key: [FAMILIES[name].complete(base)[key], others[key]] for key in list(others)[:1]
    }
    data = {"derive": list(FORMULAS), "timing": timing, "scale": scale, "volume": "volume"}
    study = study_of({"m": {"family": name, "grid": grid}}, data)
    first, second = (
        run_backtest(study, version, tmp_path / str(index))
        .forecasts("m", validation=6)
        .drop("return")
        for index, version in enumerate((frame, changed))
    )
    past = ~from_month("2003-07")
    assert first.filter(past)["month"].n_unique() == 6
    assert_frame_equal(first.filter(past), second.filter(past), check_exact=True)
    assert first["forecast"][-1] != second["forecast"][-1]


@pytest.mark.slow
def test_changing_the_future_leaves_every_target_and_horizon_unchanged(name, tmp_path):
    """The change starts with the refit, which is where a label that is too long would reach."""
    frame = market(firms=20, months=39)
    design = {"target": ["return", "demeaned", "standardized", "rank"], "horizon": [1, 3, 12]}
    base = VARIANTS[name][0] | ({"epochs": 2} if "epochs" in VARIANTS[name][0] else {})
    study = study_of({"m": {"family": name, "grid": base}}, start="2000-07")
    study |= {"design": design | {"train_above": 20, "select_by": "selection"}}
    first, second = (
        run_backtest(study, version, tmp_path / str(index))
        for index, version in enumerate((frame, with_another_future(frame, 1)))
    )
    assert_frame_equal(first.table("selected"), second.table("selected"), check_exact=True)
    distinct = set()
    for values in itertools.product(*design.values()):
        chosen = dict(zip(design, values, strict=True))
        before, after = (
            results.forecasts("m", validation=6, design=chosen)
            .filter(month="2003-01")
            .drop("return")
            for results in (first, second)
        )
        assert before["forecast"].is_finite().sum() > 15
        assert_frame_equal(before, after, check_exact=True)
        distinct.add(tuple(before["forecast"]))
    assert len(distinct) >= (3 if name == "mean" else 9)
