"""Each way of choosing, against plain pandas on the grid's forecasts."""

import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.runner import run_backtest
from hyperlens.selection.choice import Average, Choice
from hyperlens.selection.remedies import REMEDIES
from hyperlens.tables.forecasts import applied_remedies
from tests.helpers import from_month, market, study_of
from tests.models.test_contract import with_another_future
from tests.tables.helpers import hac_t, r2

FRAME = market(firms=50, months=72, signal=4)
GRID = {"trees": 4, "depth": [1, 2, 5], "features": [1, 2, 6]}
STUDY = study_of({"m": {"family": "forest", "grid": GRID}, "ols": {"family": "ols"}})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_backtest(STUDY, FRAME, tmp_path_factory.mktemp("remedies"))


def by_pandas(results, remedy):
    ids = results.table("configs").filter(model="m")["config"].to_list()
    table = results.forecasts("m", validation=6).to_pandas().rename(columns={"forecast": "winner"})
    table["winner"] = table["winner"].astype(float)
    for config in ids:
        table[config] = results.forecasts("m", config=config)["forecast"].to_numpy().astype(float)
    everything = FRAME.to_pandas()
    table["m"] = [
        everything.loc[everything["month"] < month[:4], "return"].mean() for month in table["month"]
    ]
    for refit, year in enumerate(("2003", "2004", "2005")):
        now, earlier = table["month"].str.startswith(year), table[table["month"] < year]
        grid = table.loc[now, ids]
        if remedy in ("mean", "median"):
            made = getattr(grid, remedy)(axis=1)
        elif remedy == "best_quarter":
            study = results._study
            losses = study.scores.validation_mse[study.models["m"].rows(study.designs[0], 6)]
            made = grid.iloc[:, np.argsort(losses[:, refit])[: math.ceil(9 / 4)]].mean(axis=1)
        elif remedy == "winner" or not refit:
            made = table.loc[now, "winner"]
        elif remedy == "best_so_far":
            errors = earlier[ids].sub(earlier["return"], axis=0) ** 2
            made = grid[errors.groupby(earlier["month"]).mean().mean().idxmin()]
        else:
            weights = earlier.groupby("month")["m"].transform("size") ** -0.5
            x, y = (weights * (earlier[name] - earlier["m"]) for name in ("winner", "return"))
            slope = np.clip(np.linalg.lstsq(x.to_frame(), y)[0][0], 0, 1)
            assert 0 < slope < 1  # Or it would test only the bounds.
            made = table.loc[now, "m"] + slope * (table.loc[now, "winner"] - table.loc[now, "m"])
        table.loc[now, "made"] = made
    return table.assign(zero=table["return"] ** 2, error=(table["return"] - table["made"]) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("remedy", list(REMEDIES)[1:])
def test_forecasts_metrics_and_test_equal_pandas(results, remedy):
    table = by_pandas(results, remedy)
    made = results.forecasts("m", remedy=remedy)["forecast"]
    np.testing.assert_allclose(made, table["made"], atol=1e-8)
    assert np.abs(table["made"] - table["winner"]).max() > 1e-4
    row = results.table("remedies").filter(model="m", remedy=remedy).row(0, named=True)
    lead = (
        ((table["return"] - table["winner"]) ** 2 - table["error"]).groupby(table["month"]).mean()
    )
    assert (row["r2_oos"], row["dm_vs_winner"]) == pytest.approx((r2(table), hac_t(lead)), rel=1e-4)
    winner = results.table("validated")["r2_oos"][0]
    assert row["r2_over_winner"] == pytest.approx(row["r2_oos"] - winner)
    spreads = results.portfolios(remedy=remedy).filter(model="m", portfolio="H-L")
    assert spreads["net_sharpe"].to_list() == pytest.approx(
        [row["net_sharpe"], row["net_value_sharpe"]]
    )
    legs = results.table("legs", remedy=remedy).filter(model="m", weighting="equal")["long_short"]
    assert 12**0.5 * legs.mean() / legs.std() == pytest.approx(row["sharpe"])


def test_winner_is_the_validated_row_and_one_configuration_has_only_shrinking(results):
    table = results.table("remedies")
    shared = [name for name in table.columns if name in results.table("validated")]
    assert_frame_equal(table.filter(remedy="winner")[shared], results.table("validated")[shared])
    assert table.filter(model="ols")["remedy"].to_list() == ["winner", "shrunk"]
    assert results.forecasts("ols", remedy="median").equals(results.forecasts("ols"))
    assert set(results.portfolios(remedy="median").filter(model="ols")["remedy"]) == {"winner"}


@pytest.mark.slow
def test_they_count_in_the_scorecard_also_once_the_grid_is_narrowed(results, tmp_path):
    known = [results.forecasts("m", config=c.id) for c in results.details.models["m"].configs]
    same = any(map(results.forecasts("m", remedy="best_so_far").equals, known))
    tried = 9 + 1 + 5 - same
    assert results.table("scorecard")["tried"].to_list() == [tried, 2, tried + 2]
    run_backtest(STUDY, FRAME, tmp_path)
    narrow = {"m": {"family": "forest", "grid": {"trees": 4, "depth": 1, "features": 1}}}
    again = run_backtest(STUDY | {"models": narrow}, FRAME, tmp_path)
    assert again.table("scorecard")["tried"][0] == tried + 1  # And that one shrunk.


@pytest.mark.slow
@pytest.mark.parametrize("month", [1, 6])
def test_changing_the_future_leaves_past_forecasts_unchanged(tmp_path, month):
    study = study_of(STUDY["models"], test_start="2001-07", refit_every=6)
    first, second = (
        run_backtest(study, frame, tmp_path / str(index))
        for index, frame in enumerate((FRAME, with_another_future(FRAME, month)))
    )
    past = ~from_month(f"2003-{month + 1:02}")
    for remedy in REMEDIES:
        before, after = (r.forecasts("m", remedy=remedy).drop("return") for r in (first, second))
        assert_frame_equal(before.filter(past), after.filter(past), check_exact=True)
        assert before["forecast"][-1] != after["forecast"][-1]


def test_a_configuration_is_left_out_from_the_month_in_which_it_diverges(tmp_path):
    huge = (pl.col("month") == "2005-04") & (pl.col("id") == pl.col("id").max().over("month"))
    frame = FRAME.with_columns(c1=pl.when(huge).then(1e9).otherwise("c1"))
    grid = {"alpha": [0, 5], "intercept": "free"}
    study = study_of({"m": {"family": "lasso", "grid": grid}}, {"scale": "none", "features": "c1"})
    results = run_backtest(study, frame, tmp_path)
    assert results.table("configs")["status"].to_list() == ["diverged", "ok"]
    wild, tame = (results.forecasts("m", config={"alpha": a}) for a in (0, 5))
    both = (wild["forecast"] + tame["forecast"]) / 2
    expected = np.where(wild["month"] < "2005-04", both, tame["forecast"])
    np.testing.assert_allclose(
        results.forecasts("m", remedy="mean")["forecast"], expected, 1e-5, 1e-9
    )
    assert results.table("remedies").filter(remedy="mean")["status"][0] == "ok"


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_median_equals_numpys(count):
    forecasts = np.random.default_rng(count).normal(size=(count, 30)).astype(np.float32)
    choice = Choice(np.arange(count), Average.MEDIAN, slope=1)
    np.testing.assert_allclose(choice.combine(forecasts), np.median(forecasts, 0), 1e-6)


def test_a_grid_too_large_for_memory_gives_the_same_in_passes(results, monkeypatch):
    whole = results.forecasts("m", remedy="median")
    monkeypatch.setattr("hyperlens.store.study._CELLS_AT_ONCE", 1000)
    assert results.forecasts("m", remedy="median").equals(whole)


def test_kept_scores_give_the_same_table(results, monkeypatch):
    results.details.save_snapshot().unlink()
    monkeypatch.delattr(applied_remedies, "walk_forward")
    assert hyperlens.load(results.path).table("remedies").equals(results.table("remedies"))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.forecasts("m", remedy="meen"), "Did you mean 'mean'"),
        (lambda r: r.forecasts("m", remedy="mean", config="depth=1"), "Leave out the config"),
        (lambda r: r.table("configs", remedy="mean"), "ask for one of: portfolios, legs"),
        (lambda r: r.portfolios(remedy=["mean"]), "there is no"),
    ],
)
def test_a_wrong_question_is_refused(results, ask, words):
    with pytest.raises(InputError, match=words):
        ask(results)
