import polars as pl

from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import row


def test_verdict_says_the_figures_in_words(results):
    text, summary = row(results, "verdict")["verdict"], row(results, "summary")
    assert f"to {100 * summary['r2_best']:.3f}% over 6 configurations" in text
    assert "Safe (better than the mean whatever the rest): alpha 0.0001 or 0.002." in text
    assert "Lost cause (never better than the mean): alpha 5." in text
    assert "4 diverged" in row(results, "verdict", model="xgb")["verdict"]


def test_late_divergence_fails_the_first_halfs_corners_and_is_not_hidden_by_the_verdict(tmp_path):
    frame = market(firms=100, signal=8).with_columns(
        c3=pl.when(pl.col("month") == "2004-12").then(1e9).otherwise("c3")
    )
    models = {
        "late": {"family": "ridge", "grid": {"alpha": [0.001, 0.01]}},
        "calm": {"family": "mean"},
    }
    results = run_backtest(study_of(models, {"scale": "none"}), frame, tmp_path)
    assert (
        results.table("regions").filter(period="first half")["kind", "held"].rows()
        == [("safe", False)] * 2
    )
    assert (
        "1 validated result diverged or failed" in row(results, "verdict", model="all")["verdict"]
    )


def test_grid_that_beats_the_mean_only_by_having_another_mean_is_not_called_safe(tmp_path):
    """It trains without the validation months, whose returns were far off."""
    odd = pl.col("month").is_between(pl.lit("2002-07"), pl.lit("2002-12"))
    frame = market(signal=0).with_columns(pl.col("return") + 0.02 + 0.2 * odd)
    model = {"family": "xgboost", "grid": {"trees": 2, "learning_rate": [0.001, 0.01]}}
    results = run_backtest(study_of({"m": model}, refit_every=24), frame, tmp_path)
    assert set(results.table("sensitivity")["verdict"]) == {"safe"}
    assert "Safe" not in results.table("verdict")["verdict"][0]
