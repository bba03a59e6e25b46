"""Stocks of several countries: each is prepared and sorted among its own."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.evaluation.accuracy import newey_west_lags
from hyperlens.panel.survey import survey
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import run_backtest, run_prediction
from tests.helpers import from_month, market, panel_of, pending_tasks, study_of
from tests.models.test_contract import with_another_future
from tests.prediction.helpers import before

IS_SMALL = pl.col("id") % 3 == 0
# Namibia's code is a word for missing elsewhere, and its firms are a thousand times smaller.
FRAME = (
    market(firms=120, characteristics=12)
    .drop("true_expected_return")
    .with_columns(
        land=pl.when(IS_SMALL).then(pl.lit("NA")).otherwise(pl.lit("US")),
        size=pl.col("size") / pl.when(IS_SMALL).then(1000).otherwise(1),
    )
)
PREPARED = {
    "country": "land",
    "size": "size",
    "industry": "industry",
    "derive": ["mom6m", "beta36", "indmom"],
    "screens": {"min_size_percentile": 20},
    "clip_returns": 0.05,
}
OLS = {"ols": {"family": "ols"}}


def study(models=OLS, **sections):
    return study_of(models, {"country": "land", "industry": None}) | sections


@pytest.mark.parametrize(
    "keys", [{}, {"impute": "bxs"}, {"scale": "none", "timing": "contemporaneous"}]
)
def test_the_panel_is_that_of_each_country_prepared_alone(keys):
    def table(panel):
        rows = panel.frame().select(pl.exclude("^industry_.*$"))
        return rows.with_columns(clipped=panel.matrix.clipped).sort("month", "id")

    alone = (
        table(panel_of(rows.drop("land"), **PREPARED | keys | {"country": None}))
        for rows in FRAME.partition_by("land")
    )
    together = table(panel_of(FRAME, **PREPARED | keys))
    assert_frame_equal(together, pl.concat(alone).sort("month", "id"), check_exact=True)


def test_a_country_that_is_spelt_in_two_ways_is_one(caplog):
    is_odd = (pl.col("id") % 5 == 0) & ~IS_SMALL
    untidy = FRAME.with_columns(land=pl.when(is_odd).then(pl.lit("us")).otherwise("land"))
    assert panel_of(untidy, **PREPARED).frame().equals(panel_of(FRAME, **PREPARED).frame())
    assert "Countries that differ only in spelling are merged: 'US' = 'us'." in caplog.text


def test_one_country_changes_nothing(tmp_path):
    frame, plain = FRAME.with_columns(land=pl.lit("US")), PREPARED | {"country": None}
    with_key, without = panel_of(frame, **PREPARED), panel_of(frame.drop("land"), **plain)
    assert with_key.record.fingerprint == without.record.fingerprint
    assert with_key.rows.equals(without.rows)
    design = {"design": {"train_above": [20]}}
    run_backtest(study_of(OLS, plain) | design, frame.drop("land"), tmp_path)
    assert not pending_tasks(study_of(OLS, PREPARED) | design, frame, tmp_path)


def test_a_file_that_plainly_has_several_is_warned_of_and_init_names_the_column(tmp_path):
    frame = FRAME.rename({"land": "excntry"})
    assert "Set country: excntry" in dict(panel_of(frame).record.warnings)["countries"]
    for keys in (
        {"country": "excntry"},
        {"exclude": "excntry"},
        {"screens": {"keep": {"excntry": "US"}}},
    ):
        assert "countries" not in dict(panel_of(frame, **keys).record.warnings)
    frame.write_csv(tmp_path / "a.csv")
    assert survey(tmp_path / "a.csv", {}).guess.keys["country"] == "excntry"


def test_a_row_without_a_country_is_dropped_and_counted():
    frame = FRAME.with_columns(land=pl.when(pl.int_range(pl.len()) >= 7).then("land"))
    assert panel_of(frame, country="land").record.dropped == {"the country is unknown": 7}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sections = {
        "design": {"train_on": ["all", "US"]},
        "portfolios": {"rules": {"neutral": ["none", "country"]}},
    }
    return run_backtest(study(**sections), FRAME, tmp_path_factory.mktemp("countries"))


def with_land(rows):
    return rows.join(FRAME["id", "month", "land", "size"], ["id", "month"], maintain_order="left")


def test_a_model_that_is_trained_on_one_country_is_that_countrys_own_and_forecasts_all(
    results, tmp_path
):
    lasso = {"m": {"family": "lasso", "grid": {"alpha": [1e-4, 1e-3, 1e-2]}}}
    both = run_backtest(study(lasso, design={"train_on": ["all", "US"]}), FRAME, tmp_path / "a")
    alone = run_backtest(study(lasso), FRAME.filter(land="US"), tmp_path / "b")
    made = with_land(both.forecasts("m", validation=6, design={"train_on": "US"}))
    expected = alone.forecasts("m", validation=6)["forecast"]
    np.testing.assert_allclose(made.filter(land="US")["forecast"], expected, atol=1e-6)
    assert made.filter(land="NA")["forecast"].is_finite().all()
    assert not made["forecast"].equals(both.forecasts("m", validation=6)["forecast"])
    assert not pending_tasks(study(lasso), FRAME, tmp_path / "a")


def test_each_countrys_row_is_that_of_its_firms_alone(results):
    made = with_land(results.forecasts("ols", validation=6)).filter(land="NA")
    f, r = (pl.col(name) - pl.mean(name) for name in ("forecast", "return"))
    monthly = made.group_by("month", maintain_order=True).agg(
        information=(f * r).mean() / f.std(ddof=0),
        gain=(2 * f * r - f * f).mean(),
        zero=(pl.col("return") ** 2).mean(),
    )
    row = results.table("countries").filter(train_on="all", country="NA").row(0, named=True)
    assert row["information"] == pytest.approx(monthly["information"].mean(), rel=1e-4)
    assert row["r2_from_selection"] == pytest.approx(
        monthly["gain"].sum() / monthly["zero"].sum(), rel=1e-4
    )
    fit = sm.OLS(monthly["information"].to_numpy(), np.ones(len(monthly)))
    assert row["t"] == pytest.approx(
        fit.fit(cov_type="HAC", cov_kwds={"maxlags": newey_west_lags(len(monthly))}).tvalues[0],
        rel=1e-3,
    )
    spreads = made.to_pandas().groupby("month").apply(top_less_bottom)
    assert row["sharpe"] == pytest.approx(np.sqrt(12) * spreads.mean() / spreads.std(), rel=1e-4)


def top_less_bottom(month):
    means = month["return"].groupby(pd.qcut(month["forecast"], 10, labels=False)).mean()
    return means[9] - means[0]


def test_a_neutral_portfolio_takes_each_countrys_own_ends(results):
    weights = results.weights("ols", rule={"neutral": "country"}).filter(month="2004-06")
    made = with_land(results.forecasts("ols", validation=6)).filter(month="2004-06")
    is_top = pl.col("forecast") > pl.col("forecast").quantile(0.9, "linear").over("land")
    assert set(weights.filter(pl.col("weight") > 0)["id"]) == set(made.filter(is_top)["id"])


def test_small_firms_are_those_of_each_country(results):
    held = with_land(results.weights("ols", rule={"trade_above": 50}))
    medians = FRAME.group_by("month", "land").agg(median=pl.median("size"))
    held = held.filter(pl.col("weight") != 0).join(medians, ["month", "land"])
    assert (held["size"] >= held["median"] * (1 - 1e-6)).all()
    assert set(held["land"]) == {"NA", "US"}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"design": {"train_on": ["USA"]}}, "no firm is of 'USA'. Did you mean 'US'"),
        ({"design": {"train_on": ["US"]}, "data": {"timing": "lagged"}}, "needs several countries"),
        (
            {"portfolios": {"rules": {"neutral": "country"}}, "data": {"timing": "lagged"}},
            "needs several countries",
        ),
    ],
)
def test_what_the_countries_cannot_serve_is_refused(tmp_path, sections, words):
    with pytest.raises(InputError, match=words):
        run_backtest(study(**sections), FRAME, tmp_path)


@pytest.mark.slow
def test_changing_the_future_leaves_past_forecasts_unchanged(tmp_path):
    models = {"m": {"family": "forest", "grid": {"trees": 5, "depth": [2, 4]}}}
    settings = study_of(models, PREPARED) | {"design": {"train_on": ["NA"], "train_above": [10]}}
    moves = from_month("2003-07") & (pl.col("id") % 4 == 0)
    changed = with_another_future(FRAME, 6).with_columns(
        land=pl.when(moves).then(pl.lit("AA")).otherwise("land")
    )
    forecasts = [
        run_backtest(settings, frame, tmp_path / str(place))
        .forecasts("m", validation=6)
        .drop("return")
        for place, frame in enumerate((FRAME, changed))
    ]
    assert_frame_equal(*(f.filter(~from_month("2003-07")) for f in forecasts), check_exact=True)
    assert not forecasts[0].equals(forecasts[1])


@pytest.mark.slow
def test_a_prediction_is_what_the_backtest_gives_and_its_record_outlives_the_key(tmp_path):
    so_far, on_us = before("2004-12", FRAME), study(design={"train_on": ["all", "US"]})
    run_prediction(study(), so_far, tmp_path)
    made = run_prediction(on_us, so_far, tmp_path, PredictionRequest(design={"train_on": "US"}))
    results = run_backtest(on_us, FRAME, tmp_path)
    tested = results.forecasts("ols", validation=6, design={"train_on": "US"}).filter(
        month="2004-12"
    )
    np.testing.assert_allclose(
        made.sort("id")["forecast"], tested.sort("id")["forecast"], atol=1e-7
    )
    assert results.table("track_record")["train_on"].to_list() == ["all", "US"]
