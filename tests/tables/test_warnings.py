"""Each warning is given where its cause was planted, and not otherwise."""

import polars as pl
import pytest

from hyperlens.runner import run_backtest
from tests.helpers import market, study_of

NOISE = market(firms=150, months=96, signal=0)
C3 = pl.col("c3").fill_nan(0).fill_null(0)


def planted(where=True, weight=1):
    return NOISE.with_columns(pl.col("return") + weight * 0.008 * C3 * where)


def warned(tmp_path, frame, model=None, data=None, **schedule):
    study = study_of({"m": model or {"family": "ols", "features": ["c3"]}}, data, **schedule)
    table = run_backtest(study, frame, tmp_path).table("warnings")
    return dict(table["kind", "warning"].rows())


def test_sound_study_has_none(tmp_path):
    assert warned(tmp_path, planted()) == {}


def test_few_months_few_firms_a_leak_and_other_test_rows(tmp_path):
    warned(tmp_path, NOISE)
    ours = warned(tmp_path, market(signal=0).with_columns(leak="return"))
    assert {"few_months", "few_firms", "look_ahead", "other_test_rows"} <= set(ours)
    assert "only 24 test months" in ours["few_months"]


def test_gain_from_one_year(tmp_path):
    weight = pl.when(pl.col("month").str.starts_with("2005")).then(12).otherwise(1)
    assert warned(tmp_path, planted(weight=weight))["one_year"].startswith("2005 alone")


def test_gain_from_the_smallest_firms(tmp_path):
    smallest = pl.col("size").rank().over("month") <= 0.2 * pl.len().over("month")
    assert "without the smallest 30%" in warned(tmp_path, planted(smallest, 5))["small_firms"]


@pytest.mark.parametrize(
    ("rate", "trees", "capped"), [(0.01, [2, 10], True), (0.5, [2, 300], False)]
)
def test_fit_that_is_still_improving_at_its_cap(tmp_path, rate, trees, capped):
    grid = {"trees": trees, "learning_rate": rate, "depth": 1, "patience": 5}
    ours = warned(tmp_path, planted(weight=2), {"family": "xgboost", "grid": grid}, refit_every=30)
    expected = "1 of 1 configuration with trees 10, and validation's pick. Raise `trees`"
    assert (expected in ours.get("capped", ""), "capped" in ours) == (capped, capped)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "edge"),
    [
        ({"family": "ridge", "grid": {"alpha": [1, 10, 100]}}, "lowest alpha (1) in 5 of 5 refits"),
        ({"family": "ridge", "grid": {"alpha": [0, 10, 100]}}, None),  # It cannot go lower.
        ({"family": "lasso", "grid": {"alpha": [1, 2, 3]}}, None),  # All forecast zero.
        (
            {
                "family": "ridge",
                "search": {"trials": 30, "space": {"alpha": {"low": 1, "high": 99}}},
            },
            "Widen the range",
        ),
    ],
)
def test_validation_at_the_edge_of_what_it_was_offered(tmp_path, model, edge):
    ours = warned(tmp_path, planted(weight=2), model).get("edge")
    assert edge in ours if edge else ours is None


def test_gain_from_january(tmp_path):
    ours = warned(tmp_path, planted(pl.col("month").str.ends_with("-01"), 8), refit_every=60)
    assert ours["january"].startswith("January alone")


def warned_of_file(tmp_path, frame, forecast):
    given = frame.select("id", "month", forecast=forecast)
    model = {"family": "external", "path": given, "check_unit": False}
    return warned(tmp_path, frame, model, refit_every=60)


def test_gain_from_a_few_rows(tmp_path):
    is_extreme = (pl.int_range(pl.len()) % 151 == 0) & (C3 > 1)
    frame = planted(weight=0.1).with_columns(pl.col("return") + 5 * is_extreme)
    assert "one in a thousand" in warned_of_file(tmp_path, frame, 0.005 * C3)["few_rows"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forecast", "kind", "words"),
    [
        (0.008 * C3, None, ""),
        (0.04 * C3, "calibration", "times too large"),
        (0.001 * C3, "calibration", "times too small"),
        (0.016 * (C3 > 1), "ties", "the same forecast"),
    ],
)
def test_forecast_of_the_wrong_size_or_with_many_ties(tmp_path, forecast, kind, words):
    ours = warned_of_file(tmp_path, planted(), forecast)
    assert (next(iter(ours), None), len(ours) < 2, words in ours.get(kind, "")) == (
        kind,
        True,
        True,
    )
