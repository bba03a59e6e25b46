"""The tables that draw conclusions, against plain pandas on the forecasts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.results.registry import TABLES
from hyperlens.store.snapshot import Snapshot
from hyperlens_dashboards.report import render_report
from tests.helpers import market, run_here, study_of

FRAME = market(firms=80, months=132, signal=3)
MODELS = {
    "enet": {"family": "enet", "grid": {"alpha": [0.0001, 0.002, 5], "l1_ratio": [0.2, 0.9]}},
    "xgb": {
        "family": "xgboost",
        "grid": {"trees": [5, 20], "depth": [1, 3], "learning_rate": [0.1, 0.5, 1e9]},
    },
    "net": {"family": "network", "grid": {"epochs": 2, "seeds": 3, "batch_size": 500}},
    "search": {
        "family": "enet",
        "search": {
            "trials": 30,
            "space": {
                "alpha": {"low": 1e-5, "high": 1, "log": True},
                "intercept": ["free", "penalized"],
            },
        },
    },
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conclusions")
    FRAME.group_by("month").agg(market=pl.mean("return")).write_csv(folder / "factors.csv")
    data = {"volume": "volume", "factors": {"path": folder / "factors.csv", "unit": "decimal"}}
    return run_here(
        study_of(MODELS, data, test_start="2005-01", refit_every=24), FRAME, folder / "out"
    )


@pytest.fixture(scope="module")
def plain(results):
    table = FRAME.to_pandas()
    table["prevailing"] = (
        table.groupby("id")["return"].transform(lambda r: r.expanding().mean().shift()).fillna(0)
    )
    for model in ("enet", "xgb"):
        made = results.forecasts(model, validation=6).select(
            "id", "month", pl.col("forecast").cast(float).alias(model)
        )
        table = table.merge(made.to_pandas())
    return table.assign(zero=table["return"] ** 2, error=(table["return"] - table["enet"]) ** 2)


def r2(table, benchmark="zero"):
    monthly = table.groupby("month")[["error", benchmark]].mean()
    return 1 - monthly["error"].sum() / monthly[benchmark].sum()


def hac_t(series):
    return (
        sm.OLS(np.array(series), np.ones(len(series)))
        .fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": False})
        .tvalues[0]
    )


def row(results, table, **where):
    return results.table(table).filter(**{"model": "enet"} | where).row(0, named=True)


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


def test_seed_spread_is_that_of_the_single_nets(results, tmp_path):
    """A mean of k nets less a mean of k - 1 gives the kth net's own forecast."""
    models = {"net": {"family": "network", "grid": MODELS["net"]["grid"] | {"seeds": [1, 2, 3]}}}
    study = run_here(
        study_of(models, {"volume": "volume"}, test_start="2005-01", refit_every=24),
        FRAME,
        tmp_path,
    )
    made = [study.forecasts("net", config={"seeds": k}).to_pandas() for k in (1, 2, 3)]
    nets = np.diff(
        [0 * made[0]["forecast"], *(k * m["forecast"] for k, m in enumerate(made, 1))], axis=0
    )
    scores = [
        r2(made[0].assign(zero=made[0]["return"] ** 2, error=(made[0]["return"] - net) ** 2))
        for net in nets
    ]
    assert row(results, "summary", model="net")["r2_seed_sd"] == pytest.approx(
        np.std(scores, ddof=1), rel=1e-4
    )


def test_snooping_names_the_best_and_the_hype_gap(results):
    found, picked = row(results, "snooping"), row(results, "validated")
    best = max(results.table("configs").filter(model="enet")["r2_oos"].max(), picked["r2_oos"])
    assert [found["tried"], found["r2_best"], found["hype_gap"]] == pytest.approx(
        [7, best, best - picked["r2_oos"]]
    )
    assert found["naive_p"] < 0.01
    assert results.table("snooping")["model"].to_list() == [*MODELS, "all"]
    assert (
        row(results, "snooping", model="all")["tried"]
        == len(results.table("significance"))
        == 7 + 9 + 1 + 1
    )


def test_firm_level_r2_and_correlations_use_firms_with_60_months(results, plain):
    firms = plain.groupby("id").filter(lambda firm: len(firm) >= 60).groupby("id")
    each, found = 1 - firms["error"].sum() / firms["zero"].sum(), row(results, "firms")
    expected = [len(each), each.mean(), each.std(), each.quantile(0.1), each.median()]
    assert [
        found[k] for k in ("firms", "r2_mean", "r2_sd", "r2_p10", "r2_median")
    ] == pytest.approx(expected)
    pair = row(results, "comparisons", other_model="xgb")
    assert pair["correlation"] == pytest.approx(
        firms.apply(lambda f: f["enet"].corr(f["xgb"])).mean()
    )
    assert pair["dm"] == pytest.approx(
        hac_t(
            ((plain["return"] - plain["xgb"]) ** 2 - plain["error"]).groupby(plain["month"]).mean()
        )
    )


@pytest.mark.parametrize("by", ["size", "volume"])
def test_r2_by_decile(results, plain, by):
    decile = plain.groupby("month")[by].transform(pd.qcut, 10, labels=False)
    expected = [r2(plain[decile == d]) for d in range(10)]
    expected += [r2(plain[decile < 3]), r2(plain[decile > 6]), expected[9] - expected[0]]
    assert results.table("deciles").filter(model="enet", by=by)[
        "r2_oos"
    ].to_list() == pytest.approx(expected)


def test_r2_by_period_and_against_other_benchmarks(results, plain):
    crisis = plain["month"].between("2008-01", "2009-06")
    for period, rows in (
        ("recession", crisis),
        ("expansion", ~crisis),
        ("2007", plain["month"].str.startswith("2007")),
    ):
        assert row(results, "periods", period=period)["r2_oos"] == pytest.approx(r2(plain[rows]))
    found = row(results, "validated")
    assert found["r2_prevailing"] == pytest.approx(
        r2(plain.assign(b=(plain["return"] - plain["prevailing"]) ** 2), "b")
    )
    assert found["r2_monthly_mean"] == pytest.approx(
        np.mean([r2(month) for _, month in plain.groupby("month")])
    )


def test_long_short_portfolio_agrees_with_pandas_and_with_the_workers_sharpe(results, plain):
    decile = plain.groupby("month")["enet"].transform(pd.qcut, 10, labels=False)
    means = plain.groupby(["month", decile])["return"].mean().unstack()
    spread, found = (
        means[9] - means[0],
        row(results, "portfolios", weighting="equal", portfolio="H-L"),
    )
    assert [found["mean"], found["t"]] == pytest.approx([12 * spread.mean(), hac_t(spread)])
    assert found["sharpe"] == pytest.approx(row(results, "validated")["sharpe"])
    assert found["alpha"] == pytest.approx(
        12 * np.polyfit(plain.groupby("month")["return"].mean(), spread, 1)[1]
    )
    np.testing.assert_allclose(
        results.table("legs").filter(model="enet", weighting="equal")["cumulative_long_short"],
        spread.cumsum(),
    )
    at_break_even = results.portfolios(cost_bps=found["break_even_bps"]).filter(
        model="enet", portfolio="H-L"
    )
    assert at_break_even["net_mean"][0] == pytest.approx(0, abs=1e-12)
    assert set(results.portfolios(quantiles=3)["portfolio"]) == {"1", "2", "3", "H-L"}
    with pytest.raises(InputError, match="at least 2"):
        results.portfolios(quantiles=1)


def test_verdict_says_the_figures_in_words(results):
    text, summary = row(results, "verdict")["verdict"], row(results, "summary")
    assert f"to {100 * summary['r2_best']:.2f}% over 6 configurations" in text
    assert "Safe (R² above zero whatever the rest): alpha 0.0001 or 0.002." in text
    assert "Lost cause (never above zero): alpha 5." in text
    assert "4 diverged" in row(results, "verdict", model="xgb")["verdict"]


def test_late_divergence_fails_the_first_halfs_corners_and_is_not_hidden_by_the_verdict(tmp_path):
    frame = market(firms=100, signal=8).with_columns(
        c3=pl.when(pl.col("month") == "2004-12").then(1e9).otherwise("c3")
    )
    models = {
        "late": {"family": "ridge", "grid": {"alpha": [0.001, 0.01]}},
        "calm": {"family": "mean"},
    }
    results = run_here(study_of(models, {"scale": "none"}), frame, tmp_path)
    assert (
        results.table("regions").filter(period="first half")["kind", "held"].rows()
        == [("safe", False)] * 2
    )
    assert (
        "1 validated result diverged or failed" in row(results, "verdict", model="all")["verdict"]
    )


def test_factors_that_end_early_are_announced_and_widths_name_a_network(tmp_path, caplog):
    market(months=45).group_by("month").agg(f=pl.mean("return")).write_csv(tmp_path / "f.csv")
    models = {"net": {"family": "network", "grid": {"layers": [1, [4, 2]], "epochs": 1}}}
    results = run_here(
        study_of(models, {"factors": {"path": tmp_path / "f.csv", "unit": "decimal"}}),
        market(),
        tmp_path / "out",
    )
    assert "cover 9 of 24 test months" in caplog.text
    assert set(results.table("portfolios")["alpha_months"]) == {9}
    by_id = results.forecasts("net", config=results.table("configs")["config"][1])
    assert results.forecasts("net", config="layers=[4,2],epochs=1").equals(by_id)


def test_disclosure_remembers_grids_that_were_later_dropped(tmp_path):
    for alphas in ([0.1, 0.2], [0.1], [0.1]):
        results = run_here(
            study_of({"m": {"family": "lasso", "grid": {"alpha": alphas}}}), market(), tmp_path
        )
    table = results.table("disclosure")
    assert table.filter(setting="alpha")["run", "values"].rows() == [
        ("present", "0.1"),
        ("earlier 1", "0.1, 0.2"),
    ]
    assert {"seed", "validation", "test_start", "timing"} <= set(table["setting"])


def test_snapshot_has_every_table_and_no_firms_data(results):
    path = results.details.save_snapshot()
    for name, table in TABLES.items():
        assert_frame_equal(table(Snapshot(path)), results.table(name))
        assert "id" not in results.table(name)
    assert not hasattr(Snapshot(path), "rows")


@pytest.mark.slow
@pytest.mark.parametrize(("firms", "months"), [(3, 37), (12, 39), (60, 48)])
def test_every_table_of_a_tiny_study_can_be_made(tmp_path, firms, months):
    models = {
        "zero": {"family": "lasso", "grid": {"alpha": [1, 2]}},
        "mean": {"family": "mean"},
        "ols": {"family": "ols"},
        "vasa": {"family": "vasa"},
        "net": {"family": "volatility", "grid": {"epochs": 1}},
    }
    study = study_of(models) | {
        "explain": {"models": ["zero", "net"]},
        "double_sorts": {"models": ["zero", "net"], "measures": "garch"},
        "intervals": {"models": "net", "draws": 10, "steps": 1},
        "allocations": {"models": ["zero", "mean", "net"]},
    }
    results = run_here(study, market(firms=firms, months=months), tmp_path)
    assert not list(tmp_path.glob("analyses/*.failed"))
    assert "Allocations: zero" in render_report(results)
    assert {name for name in TABLES if results.table(name).is_empty()} <= {
        "trials",
        "firms",
        "deciles",
        *(["volatility_deciles", "participation"] * (firms < 10)),
    }
    assert (
        "Lost cause (never above zero): the whole grid." in results.table("verdict")["verdict"][0]
    )
