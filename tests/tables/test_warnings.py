"""Each warning is given where its cause was planted, and not otherwise."""

import polars as pl
import pytest

from hyperlens.runner import run_backtest
from tests.helpers import market, study_of

NOISE = market(firms=150, months=96, signal=0)


def planted(where=True, weight=1):
    signal = 0.008 * pl.col("c3").fill_nan(0).fill_null(0)
    return NOISE.with_columns(pl.col("return") + weight * signal * where)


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
