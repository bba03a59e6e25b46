"""Forecasts made elsewhere get the same figures as our own."""

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens.common.table_formats import format_table
from hyperlens.evaluation import metrics
from hyperlens.external import configs
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from hyperlens_dashboards.app import make_app
from hyperlens_dashboards.pages.registry import PAGES
from hyperlens_dashboards.report import render_report
from tests.external.helpers import FRAME, RETURNS, forecasts, study_with
from tests.helpers import command, from_month, study_of
from tests.models.test_contract import with_another_future
from tests.released.surface import draw_page

METRICS = ["status", *metrics.METRICS]


@pytest.mark.slow
def test_our_own_forecasts_read_back_give_the_same_metrics(tmp_path):
    models = {
        "enet": {"family": "enet", "grid": {"alpha": [0.0001, 0.003, 9], "l1_ratio": [0.1, 1]}}
    }
    own = run_backtest(study_of(models), FRAME, tmp_path / "own")
    grid = pl.concat(
        own.forecasts("enet", config=config).with_columns(
            config=pl.lit(config), alpha=pl.lit(alpha), l1_ratio=pl.lit(ratio)
        )
        for config, alpha, ratio in own.table("configs")["config", "alpha", "l1_ratio"].rows()
    )
    (tmp_path / "grid.csv").write_bytes(format_table(grid, "csv"))
    (tmp_path / "pick.parquet").write_bytes(
        format_table(own.forecasts("enet", validation=6), "parquet")
    )
    for name, file in (("grid", "grid.csv"), ("pick", "pick.parquet")):
        models[name] = {"family": "external", "path": tmp_path / file}
    both = run_backtest(study_of(models), FRAME, tmp_path / "both")

    def same(table, model, columns, **where):
        ours, theirs = (
            both.table(table).filter(model=m, **where)[columns] for m in ("enet", model)
        )
        assert len(ours)
        assert_frame_equal(ours, theirs, rel_tol=1e-12, abs_tol=1e-15)

    same("configs", "grid", ["alpha", "l1_ratio", *METRICS])
    same("importance", "grid", ["hyperparameter", "share"])
    same("remedies", "grid", METRICS, remedy="median")
    same("validated", "pick", METRICS)
    same("portfolios", "pick", ["portfolio", "mean", "turnover"])
    same("deciles", "pick", ["decile", "r2_oos"])


def test_validation_takes_the_best_of_its_own_earlier_months(tmp_path):
    given = forecasts(depth=[1, 2, 3])
    results = run_backtest(study_with(given), RETURNS, tmp_path)
    errors = given.join(RETURNS, ["id", "month"]).with_columns(
        error=(pl.col("return") - pl.col("forecast")) ** 2
    )
    for year, chosen in zip((2002, 2003, 2004), results.table("selected").to_dicts(), strict=True):
        months = errors.filter(
            pl.col("month").is_between(pl.lit(f"{year}-07"), pl.lit(f"{year}-12"))
        )
        best = months.group_by("depth").agg(pl.mean("error")).sort("error").row(0)
        assert (chosen["depth"], chosen["validation_mse"]) == pytest.approx(best)
    assert "external" not in results.table("warnings")["kind"]


def test_without_earlier_months_the_first_refit_takes_the_first_configuration(tmp_path):
    given = forecasts(depth=[3, 1, 2]).filter(from_month("2003-01"))
    results = run_backtest(study_with(given, {"validation": 120}), RETURNS, tmp_path)
    first = results.table("selected").row(0, named=True)
    assert (first["depth"], first["validation_mse"]) == (1, None)
    assert results.table("selected")["validation_mse"].count() == 2
    assert (
        "for 0 of the 120 months" in results.table("warnings").filter(kind="external")["warning"][0]
    )


@pytest.mark.slow
def test_changing_the_future_leaves_past_picks_unchanged(tmp_path):
    given, past = forecasts(depth=[1, 2, 3, 4, 5]), ~from_month("2003-07")
    later = given.with_columns(
        forecast=pl.when(past).then("forecast").otherwise(-pl.col("forecast"))
    )
    first, second = (
        run_backtest(study_with(rows, {"refit_every": 1}), frame, tmp_path / str(index))
        for index, (rows, frame) in enumerate(
            [(given, FRAME), (later, with_another_future(FRAME, 6))]
        )
    )
    before, after = (r.forecasts("mine", validation=6).drop("return") for r in (first, second))
    assert_frame_equal(before.filter(past), after.filter(past), check_exact=True)
    assert before["forecast"][-1] != after["forecast"][-1]


@pytest.mark.slow
def test_a_changed_file_is_scored_anew_and_a_mended_leak_cannot_win(tmp_path, caplog):
    path, rows = tmp_path / "mine.csv", RETURNS.filter(from_month("2002-07"))
    rows.select("id", "month", forecast=pl.col("return") / 10).write_csv(path)
    leaked = run_backtest(study_with(path), RETURNS, tmp_path / "out").table("scorecard")
    assert (leaked["skill"][0], "LEAK ALARM" in leaked["warnings"][-1]) == ("yes", True)
    files = set(tmp_path.glob("out/scores/*"))
    run_backtest(study_with(path), RETURNS, tmp_path / "out")
    assert (set(tmp_path.glob("out/scores/*")), "have changed" in caplog.text) == (files, False)
    noise = np.random.default_rng(0).normal(0.01, 0.005, len(rows))
    rows.select("id", "month", forecast=noise).write_csv(path)
    mended = run_backtest(study_with(path), RETURNS, tmp_path / "out").table("scorecard")
    assert "have changed" in caplog.text
    assert (mended["skill"][0], mended["tried"][0] > 2) == ("no", True)


def test_no_hyperparameter_can_take_the_name_of_one_of_our_columns(tmp_path):
    results = run_backtest(study_with(forecasts()) | {"design": {}}, RETURNS, tmp_path)
    ours = {*results.table("configs").columns, *results.table("selected").columns}
    assert [name for name in ours if not configs._TAKEN.fullmatch(name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("full", [True, False])
def test_every_table_and_page_can_be_made_of_any_grid(tmp_path, full):
    given = forecasts(
        **{"model": ["<b>a</b>", "=1"], "max depth": [1, 2, None], "^x$": [True, False]}
    )
    if not full:
        given = given.filter((pl.col("model") == "=1") | (pl.col("max depth") == 2))
    study = study_with(given) | {
        "design": {"target": ["return", "rank"], "select_by": ["mse", "rank_ic"]}
    }
    study |= {"allocations": {"models": "mine", "firms": 12, "history": 24, "top": 5}}
    study |= {"double_sorts": {"models": "mine", "measures": "garch"}}
    results = run_backtest(study, RETURNS, tmp_path)
    assert results.table("configs").columns[9:12] == ["own_model", "max_depth", "x"]
    empty = {name for name in TABLES if results.table(name).is_empty()}
    assert set(results.table("importance")["method"]) == {"grid" if full else "sample"}
    disclosed = results.table("disclosure").filter(setting="part of grid")["values"].to_list()
    assert disclosed == ([] if full else ["8 of the 12 combinations of its values"])
    assert not empty & {"sensitivity", "remedies", "specifications", "allocations", "double_sorts"}
    assert "<b>a</b>" not in render_report(results)
    client = make_app([lambda: results]).server.test_client()
    for page in PAGES:
        assert draw_page(client, f"/{page.path}")["parts"]["data"]["html"] is not None


@pytest.mark.slow
def test_a_study_of_external_models_alone_runs_without_ray(tmp_path):
    RETURNS.write_csv(tmp_path / "panel.csv")
    forecasts(depth=[1, 2]).write_csv(tmp_path / "mine.csv")
    study = study_with("mine.csv")
    study["data"]["path"] = "panel.csv"
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    for name in ("check", "plan", "run"):
        if name == "run":
            (tmp_path / "ray.py").write_text("raise ImportError")
        done = command(name, "study.yaml", cwd=tmp_path)
        assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert "There is skill" in done.stdout
    resolved = (tmp_path / "runs/test/resolved-study.yaml").read_text()
    assert yaml.safe_load(resolved)["models"] == study["models"]
    assert len(hyperlens.load(tmp_path / "runs/test").table("configs")) == 2
