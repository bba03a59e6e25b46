"""The family lightgbm, against lone fits by the library."""

import sys

import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.models.lgbm.datasets import deal_lists
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import run_backtest
from hyperlens.spec.study import read_study
from tests.helpers import fit, from_month, market, sample_of, study_of
from tests.models.test_contract import with_another_future

SAMPLE, FEATURES, _ = sample_of(market(signal=8), test=1)
TRAIN, VALIDATION = SAMPLE.train, SAMPLE.validation
QUIET = {"random_state": SAMPLE.seed, "n_jobs": 1, "verbose": -1, "force_col_wise": True}


def test_each_configuration_of_a_grid_equals_the_library_with_its_own_early_stopping():
    changes = [
        ({}, {}),
        ({"trees": 2}, {"n_estimators": 2}),
        ({"loss": "huber"}, {"objective": "huber", "alpha": TRAIN.huber_threshold()}),
        ({"min_leaf": 300, "l1": 0.1}, {"min_child_samples": 300, "reg_alpha": 0.1}),
        ({"min_leaf": 2, "l2": 50}, {"min_child_samples": 2, "reg_lambda": 50}),
        ({"subsample": 0.5}, {"subsample": 0.5, "subsample_freq": 1}),
        ({"colsample": 0.5, "leaves": 9}, {"colsample_bytree": 0.5, "num_leaves": 9}),
    ]
    grid = fit("lightgbm", SAMPLE, *({"leaves": 4} | ours for ours, _ in changes))
    for place, (_, theirs) in enumerate(changes):
        settings = QUIET | {"n_estimators": 500, "num_leaves": 4, "metric": "l2"} | theirs
        alone = lightgbm.LGBMRegressor(**settings).fit(
            TRAIN.features,
            TRAIN.returns,
            eval_X=VALIDATION.features,
            eval_y=VALIDATION.returns,
            callbacks=[lightgbm.early_stopping(5, verbose=False)],
        )
        assert 1 < grid.notes[place]["best_step"] == alone.best_iteration_
        expected = alone.predict(FEATURES).astype(np.float32)
        np.testing.assert_array_equal(grid.predict(FEATURES)[place], expected)
        assert grid.validation_mse[place] == pytest.approx(alone.best_score_["valid_0"]["l2"])


def test_a_ranking_loss_equals_the_librarys_ranker_made_into_a_forecast():
    order, sizes = deal_lists(TRAIN, SAMPLE.seed)
    by_month = pd.Series(TRAIN.returns).groupby(TRAIN.month_of_row)
    deciles = (10 * (by_month.rank() - 0.5) // by_month.transform("size")).to_numpy()
    ranker = lightgbm.LGBMRanker(
        **QUIET, n_estimators=30, num_leaves=4, label_gain=list(range(10))
    ).set_params(lambdarank_truncation_level=32)
    ranker.fit(TRAIN.features[order], deciles[order], group=sizes)

    def z(features, rounds):
        score = ranker.predict(features, num_iteration=rounds)
        return (score - score.mean()) / score.std()

    def slope(rounds):
        return np.mean([np.mean(z(m.features, rounds) * m.returns) for m in VALIDATION.by_month()])

    def mse(rounds):
        scores = np.concatenate([z(month.features, rounds) for month in VALIDATION.by_month()])
        return np.mean((VALIDATION.returns - TRAIN.returns.mean() - slope(rounds) * scores) ** 2)

    ours = fit("lightgbm", SAMPLE, {"loss": "rank", "leaves": 4, "trees": 30, "patience": 30})
    best = min(range(1, 31), key=mse)
    assert (ours.notes[0]["best_step"], ours.validation_mse[0]) == (best, pytest.approx(mse(best)))
    expected = TRAIN.returns.mean() + slope(best) * z(FEATURES, best)
    np.testing.assert_allclose(ours.predict(FEATURES)[0], expected, atol=1e-8)


def test_a_list_has_firms_of_one_month_and_every_row_is_in_one():
    order, sizes = deal_lists(TRAIN, 0)
    months = np.split(TRAIN.month_of_row[order], np.cumsum(sizes)[:-1])
    assert sorted(order) == list(range(len(TRAIN.returns))) != order.tolist()
    assert [len(own) for own in months] == sizes
    assert (max(map(np.ptp, months)), max(sizes) <= 32) == (0, True)
    assert TRAIN.month_of_row[[0, -1]].tolist() == [12 * 2000, 12 * 2003 + 10]


@pytest.mark.parametrize("loss", ["mse", "rank"])
def test_with_no_split_to_make_it_forecasts_the_mean(loss):
    forecast = fit("lightgbm", SAMPLE, {"min_leaf": 10**6, "loss": loss}).predict(FEATURES)
    np.testing.assert_allclose(forecast, TRAIN.returns.mean(), rtol=1e-6)


@pytest.mark.slow
def test_a_search_over_the_losses_does_not_look_ahead(tmp_path):
    space = {"preset": "baseline", "loss": ["rank", "mse"], "trees": 20}
    models = {
        "search": {"family": "lightgbm", "search": {"trials": 6, "space": space}},
        "ranker": {"family": "lightgbm", "grid": {"loss": "rank", "trees": 10, "leaves": 4}},
    }
    frame = market(firms=40)
    first, second = (
        run_backtest(study_of(models), version, tmp_path / str(index))
        for index, version in enumerate((frame, with_another_future(frame, 6)))
    )
    assert set(first.table("trials")["loss"]) == {"rank", "mse"}
    for model in models:
        before, after = (results.forecasts(model).drop("return") for results in (first, second))
        past = ~from_month("2003-07")
        assert_frame_equal(before.filter(past), after.filter(past), check_exact=True)
        assert before["forecast"][-1] != after["forecast"][-1]


@pytest.mark.slow
def test_a_rankers_effects_keep_their_sizes(tmp_path):
    """Standardised by themselves, every feature's effect would be as large as the largest."""
    frame = market(firms=300, months=48, signal=0)
    strong, weak = (pl.col(name).fill_nan(0).fill_null(0) for name in ("c3", "c4"))
    frame = frame.with_columns(pl.col("return") + 0.08 * strong + 0.02 * weak)
    grid = {"loss": "rank", "trees": 60, "leaves": 4, "patience": 60}
    study = study_of({"m": {"family": "lightgbm", "grid": grid}}) | {"explain": {"models": "m"}}
    effects = (
        run_backtest(study, frame, tmp_path).table("effects").filter(pl.col("given").is_null())
    )
    sizes = dict(effects.group_by("feature").agg(pl.std("forecast")).rows())
    assert 0 < sizes["c4"] < sizes["c3"] / 2


def test_a_subsample_without_rows_is_explained():
    with pytest.raises(ValueError, match=r"subsample 0\.0001 leaves too few of 2,\d+ rows"):
        fit("lightgbm", SAMPLE, {"subsample": 0.0001})


def test_a_missing_package_is_explained_and_spares_other_studies(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    assert read_study(study_of(), FAMILIES).models
    with pytest.raises(InputError, match=r'models\.m.*pip install "hyperlens\[lightgbm\]"'):
        read_study(study_of({"m": {"family": "lightgbm"}}), FAMILIES)
