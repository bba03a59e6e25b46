import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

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


def test_first_half_corners_are_checked_on_the_second(results):
    corners = results.table("regions").filter(model="xgb", period="first half")
    configs = results.table("configs").filter(model="xgb")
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
        holds = (np.array(gains) > 0) == (corner["kind"] == "safe")
        assert holds.all(axis=0).tolist() == [True, corner["held"]]
