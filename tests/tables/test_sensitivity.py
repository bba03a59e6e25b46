import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.helpers import from_month, market, study_of
from tests.tables.helpers import row


def test_box_statistics_and_verdicts_follow_the_configurations(results):
    configs = results.table("configs").filter(model="xgb", depth=3, status="ok")["r2_oos"]
    found = row(results, "sensitivity", model="xgb", hyperparameter="depth", value="3")
    assert [found[k] for k in ("min", "q1", "median", "max")] == pytest.approx(
        np.percentile(configs, [0, 25, 50, 100])
    )
    assert (found["configs"], found["diverged"], found["verdict"]) == (6, 2, "mixed")
    assert results.table("sensitivity").filter(hyperparameter="alpha")["verdict"].to_list() == [
        "safe",
        "safe",
        "lost",
    ]


def test_importance_equals_an_analysis_of_variance_with_diverged_cells_at_the_worst(results):
    configs = results.table("configs").filter(model="xgb").to_pandas()
    configs["y"] = configs["r2_oos"].where(configs["status"] == "ok")
    configs["y"] = configs["y"].fillna(configs["y"].min())
    fitted = sm.formula.ols("y ~ (C(trees) + C(depth) + C(learning_rate)) ** 2", configs).fit()
    squares = sm.stats.anova_lm(fitted)["sum_sq"]
    np.testing.assert_allclose(
        results.table("importance").filter(model="xgb")["share"],
        (squares / squares.sum())[:-1],
        atol=1e-9,
    )
    assert row(results, "importance", model="search", hyperparameter="alpha")["share"] > 0.7


def test_first_half_corners_are_checked_on_the_second(results, plain):
    corners = results.table("regions").filter(model="xgb", period="first half")
    configs = results.table("configs").filter(model="xgb")
    years = results.table("periods").filter(pl.col("period").str.starts_with("2"), model="xgb")
    zero = plain.groupby("month")["zero"].mean().to_numpy().reshape(6, 12).sum(axis=1)
    of_mean = (years["r2_from_mean"].to_numpy() * zero).reshape(2, 3).sum(axis=1)
    assert set(corners["kind"]) == {"safe", "lost"}
    for corner in corners.iter_rows(named=True):
        fixed = {
            corner[p + "hyperparameter"]: float(corner[p + "value"])
            for p in ("", "second_")
            if corner[p + "value"]
        }
        gains = []
        for config, status in configs.filter(pl.col(k).cast(float) == v for k, v in fixed.items())[
            "config", "status"
        ].iter_rows():
            made = results.forecasts("xgb", config=config).to_pandas().astype({"forecast": float})
            monthly = (
                (made["return"] ** 2 - (made["return"] - made["forecast"]) ** 2)
                .groupby(made["month"])
                .mean()
            )
            gains.append([monthly[:36].sum(), monthly[36:].sum()] if status == "ok" else [-1, -1])
        holds = (np.array(gains) > of_mean) == (corner["kind"] == "safe")
        assert holds.all(axis=0).tolist() == [True, corner["held"]]


def test_selection_is_a_metric_of_boxes_importance_and_regions(results):
    configs = results.table("configs").filter(model="enet")
    boxes, shares, corners = (
        results.table(name, metric="r2_from_selection").filter(model="enet")
        for name in ("sensitivity", "importance", "regions")
    )
    by_alpha = configs.group_by("alpha", maintain_order=True).agg(pl.mean("r2_from_selection"))[
        "r2_from_selection"
    ]
    np.testing.assert_allclose(boxes.filter(hyperparameter="alpha")["median"], by_alpha)
    assert shares["share"][0] == pytest.approx(
        by_alpha.var(0) / configs["r2_from_selection"].var(0)
    )
    lost = corners.filter(period="whole", kind="lost")
    assert lost["value", "r2_best", "benchmark"].rows() == [("5", 0, "zero")]
    with pytest.raises(InputError, match="Did you mean 'r2_from_selection'"):
        results.table("regions", metric="r2_selection")
    with pytest.raises(InputError, match="table 'configs' takes none"):
        results.table("configs", metric="sharpe")


def test_grid_that_only_learns_the_mean_is_not_safe(tmp_path):
    grid = {"alpha": [1, 2], "intercept": "free"}
    frame = market(signal=0).with_columns(pl.col("return") + 0.03)
    results = run_backtest(study_of({"m": {"family": "lasso", "grid": grid}}), frame, tmp_path)
    assert (
        results.table("sensitivity")["share_positive", "verdict", "benchmark"].rows()
        == [(1, "lost", "mean")] * 2
    )


def test_a_zero_forecast_is_not_safe_where_the_mean_return_loses_to_it(tmp_path):
    turned = pl.col("return") + pl.when(from_month("2003-01")).then(-0.03).otherwise(0.03)
    models = {"m": {"family": "lasso", "grid": {"alpha": [0.0001, 5, 10]}}}
    results = run_backtest(study_of(models), market(signal=0).with_columns(turned), tmp_path)
    configs = results.table("configs")
    assert configs["r2_from_mean"][0] < 0 == configs["r2_oos"][-1]
    assert results.table("sensitivity")["verdict", "benchmark"].rows() == [("lost", "zero")] * 3
    assert set(results.table("regions")["kind"]) == {"lost"}
    assert "never better than a zero forecast): the whole grid" in results.table("verdict")[0, 1]
