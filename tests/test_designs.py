"""A study with a `design`: what it fits, how its results are named, and what it refuses."""

import shutil

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.models.registry import FAMILIES
from hyperlens.results.registry import TABLES
from hyperlens.runner import prepare, run_backtest
from hyperlens.spec.design import LISTED_KEYS
from hyperlens.spec.study import read_study
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.tried import candidates
from hyperlens_dashboards.report import render_report
from tests.helpers import ROOT, market, pending_tasks, running_only, study_of

FRAME = market(firms=40, months=60)
MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "xgb": {"family": "xgboost", "grid": {"trees": 5, "depth": [1, 2]}},
}
ALPHAS = {"alpha": {"low": 1e-5, "high": 0.01, "log": True}}
SEARCH = {"search": {"family": "lasso", "search": {"trials": 12, "space": ALPHAS}}}
DESIGN = {
    "target": ["return", "rank"],
    "window": ["expanding", 24],
    "select_by": ["mse", "rank_ic"],
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = study_of(MODELS | SEARCH) | {"design": DESIGN}
    return run_backtest(study, FRAME, tmp_path_factory.mktemp("designs"))


def without_remedies(results):
    return len(candidates(StoredStudy(StudyFolder(results.path))))


def jobs(study, folder, frame=FRAME):
    return [job for task in pending_tasks(study, frame, folder) for job in task.jobs]


@pytest.mark.slow
def test_adding_a_design_fits_only_what_is_new_and_keeps_the_old_rows(tmp_path):
    study = study_of(MODELS)
    plain = run_backtest(study, FRAME, tmp_path)
    criteria = {"select_by": ["mse", "selection", "rank_ic"]}
    # Only a linear model's validation has waited for the other criteria.
    deferred = pending_tasks(study | {"design": criteria}, FRAME, tmp_path)
    assert {(task.kind, job.split.test) for task in deferred for job in task.jobs} == {
        ("lasso", range(0))
    }
    selected = run_backtest(study | {"design": criteria}, FRAME, tmp_path).table("selected")
    assert selected["validation_rank_ic"].null_count() == 0
    study |= {"design": criteria | {"target": ["return", "rank"]}}
    assert {job.split.training.target for job in jobs(study, tmp_path)} == {"rank"}
    designed = run_backtest(study, FRAME, tmp_path)
    assert not {*LISTED_KEYS} & {column for name in TABLES for column in plain.table(name).columns}
    for name, where in (("configs", {}), ("validated", {"select_by": "mse"})):
        rows = designed.table(name).filter(target="return", **where).drop(LISTED_KEYS)
        assert_frame_equal(rows, plain.table(name))
    assert without_remedies(designed) == 2 * (2 * 2 + 2 * 3)
    assert designed.table("scorecard")["tried"][-1] > without_remedies(designed)


@pytest.mark.slow
def test_window_of_a_design_is_that_of_a_schedule(results, tmp_path):
    alone = run_backtest(study_of(MODELS | SEARCH, window=24), FRAME, tmp_path)
    for name in ("validated", "periods", "deciles"):
        rows = results.table(name).filter(target="return", window="24", select_by="mse")
        assert_frame_equal(rows.drop(LISTED_KEYS), alone.table(name))
    assert jobs(study_of(MODELS | SEARCH, window=24), results.path) == []


@pytest.mark.slow
def test_design_replaces_the_schedules_window_in_its_checks_and_as_the_benchmark(tmp_path, caplog):
    models = {"lasso": MODELS["lasso"]}
    designed = run_backtest(
        study_of(models, window=6) | {"design": {"window": 15}}, FRAME, tmp_path / "a"
    )
    assert "a refit trains on only 9 months" in caplog.text
    alone = run_backtest(study_of(models, window=15), FRAME, tmp_path / "b")
    assert designed.details.calendar.mean_r2() == alone.details.calendar.mean_r2()
    for name in ("regions", "verdict"):
        assert_frame_equal(designed.table(name), alone.table(name))


@pytest.mark.slow
def test_snooping_names_the_designs_of_the_two_forecasts_that_it_compares(results):
    row = results.table("snooping").row(0, named=True)
    best = (
        results.table("significance")
        .filter(model="lasso")
        .sort("r2_oos", descending=True, maintain_order=True)
    )
    assert row["best_design"].startswith(f"target {best['target'][0]}, window {best['window'][0]}")
    pick = results.table("validated").filter(
        model="lasso", **{key: row[key] for key in LISTED_KEYS}
    )
    assert row["r2_validated"] == pick["r2_oos"].item()


@pytest.mark.slow
def test_designs_that_were_dropped_still_count_as_tried(results, tmp_path):
    shutil.copytree(results.path, tmp_path / "out")
    narrowed = study_of(MODELS | SEARCH) | {"design": {"target": "rank"}}
    after = run_backtest(narrowed, FRAME, tmp_path / "out")
    assert len(after.table("validated")) == 3
    # Picks that came out the same under two criteria count once.
    distinct = results.table("significance").unique(["model", "config", "target", "r2_oos"])
    assert len(distinct) <= without_remedies(after) <= without_remedies(results) == 40
    assert 40 < after.table("scorecard")["tried"][-1] <= results.table("scorecard")["tried"][-1]


def test_changed_sizes_or_ids_refit_only_the_designs_that_use_them(tmp_path):
    study = study_of(data={"features": ["c1", "c2"]})
    study |= {"design": {"horizon": [1, 3], "train_above": [0, 20]}}
    run_backtest(study, FRAME, tmp_path)
    resized = FRAME.with_columns(size=1 / pl.col("size"))
    assert {job.split.training.train_above for job in jobs(study, tmp_path, resized)} == {20}
    renamed = FRAME.with_columns(id=pl.col("id") + 1000 * (pl.col("month") >= "2001-01"))
    assert {job.split.training.horizon for job in jobs(study, tmp_path, renamed)} == {3}


def test_search_optimises_the_criterion_that_it_chooses_by(results):
    chosen = {"model": "search", "target": "rank", "window": "24", "refit": "2003-01"}
    for criterion, sign in (("mse", 1), ("rank_ic", -1)):
        trials = results.table("trials").filter(select_by=criterion, **chosen)
        best = trials.row(trials["validation_loss"].arg_min(), named=True)
        winner = results.table("selected").filter(select_by=criterion, **chosen).row(0, named=True)
        assert (winner["alpha"], winner["validation_mse"]) == (
            best["alpha"],
            best["validation_mse"],
        )
        assert winner[f"validation_{criterion}"] == sign * best["validation_loss"]
    assert len({name for name, *_ in results.details.searches()}) == 8 * 2


@pytest.mark.slow
def test_designs_are_axes_of_the_grid(results):
    configs = results.table("configs").filter(model="lasso")
    assert (len(configs), configs["select_by"].count()) == (8, 0)
    boxes = results.table("sensitivity").filter(model="lasso", hyperparameter="window", value="24")
    assert boxes["median"][0] == pytest.approx(configs.filter(window="24")["r2_oos"].median())
    shares = results.table("importance").filter(model="lasso")["hyperparameter"].to_list()
    assert shares[:3] == ["alpha", "target", "window"]
    settings = results.table("disclosure").filter(part="design")
    assert dict(settings["setting", "values"].rows())["target"] == "return, rank"
    assert " · target return, window expanding, select_by mse · " in render_report(results)


def test_forecasts_and_sub_grids_are_of_the_design_that_is_named(results, caplog):
    design = {"target": "rank", "window": 24, "select_by": "rank_ic"}
    row = results.table("validated").filter(model="xgb", **design | {"window": "24"})
    made = results.forecasts("xgb", validation=6, design=design)
    gain = pl.col("forecast") * (2 * pl.col("return") - pl.col("forecast"))
    assert made.group_by("month").agg(gain.mean())["forecast"].sum() == pytest.approx(
        row["cssed"][0]
    )
    text = "target=rank, window=24,select_by=rank_ic"
    assert results.forecasts("xgb", validation=6, design=text).equals(made)
    assert results.forecasts("xgb", validation=6, config=text).equals(made)
    assert results.validate("xgb", 6, where=design).metrics["cssed"] == row["cssed"][0]
    one = results.forecasts("lasso", config="alpha=0.002,target=rank,window=24")
    assert not caplog.text
    assert not results.forecasts("lasso", config="alpha=0.002,target=rank").equals(one)
    assert "Taking window expanding, select_by mse; --design names another." in caplog.text


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"design": "target=ranks"}, "not fitted with target = 'ranks'. It has return, rank"),
        ({"design": "rank"}, "there is no key 'rank'"),
        ({"design": {"target": ["rank", "return"]}}, "2 values of target are given"),
        ({"design": "target=rank", "config": "target=rank"}, "target is given twice"),
    ],
)
def test_design_that_the_study_lacks_is_refused(results, asked, message):
    with pytest.raises(InputError, match=message):
        results.forecasts("lasso", validation=6, **asked)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design": {"target": "ranks"}}, r"design.target.*'ranks' is not allowed.*rank"),
        ({"design": {"horizon": [3, 3]}}, r"design.horizon: 3 is listed twice"),
        ({"design": {"horizon": []}}, r"design.horizon: the list is empty"),
        ({"design": {"horizon": 0}}, r"design.horizon.*at least 1"),
        ({"design": {"train_above": 0.2}}, r"design.train_above.*0.2 does not fit.*whole number"),
        ({"design": {"window": "rolling"}}, r"design.window.*'rolling' is not a window"),
        ({"design": {"horizons": 3}}, r"unknown key 'horizons'.*horizon"),
        (
            {"design": {"horizon": 31}},
            r"design.horizon.*36 months, validation takes 6, a label needs",
        ),
        ({"design": {"window": 6}}, r"design.window.*no rows to train on: it may see 6 months"),
        ({"design": {"horizon": list(range(1, 100)), "window": list(range(20, 40))}}, "the limit"),
        (
            study_of(data={"size": None}) | {"design": {"train_above": 20}},
            r"design.train_above: it screens on size",
        ),
        (
            study_of({"net": {"family": "network"}})
            | {"design": {"train_above": [0, 20]}, "intervals": {"models": "net"}},
            r"design.train_above: `intervals` has no standard errors",
        ),
        (
            study_of(validation=[]) | {"portfolios": {"rules": {"hold": 3}}},
            r"portfolios.rules: they trade validated forecasts",
        ),
        (
            study_of(validation=[]) | {"design": {"select_by": "rank_ic"}},
            r"design.select_by: there are no validation months",
        ),
        (
            study_of({"net": {"family": "network"}})
            | {"design": {"horizon": [1, 3]}, "intervals": {"models": "net"}},
            r"design.horizon: labels of 3 months overlap",
        ),
    ],
)
def test_design_that_makes_no_sense_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        prepare(study_of() | keys, FRAME, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_resolved_design_reads_as_the_same_study():
    study = read_study(study_of(window=30) | {"design": {"horizon": 3}}, FAMILIES)
    assert study.resolved()["design"]["window"] == [30]
    assert read_study(study.resolved(), FAMILIES).designs == study.designs


@pytest.mark.slow
def test_released_folder_refits_only_its_validation_for_another_criterion(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path, dirs_exist_ok=True)
    study = yaml.safe_load((tmp_path / "study.yaml").read_text())
    study["data"]["path"] = str(tmp_path / "panel.csv")
    folder, before = tmp_path / "folder", hyperlens.load(tmp_path / "folder").table("validated")
    assert jobs(study | {"design": {"target": "return"}}, folder, None) == []
    study["models"] = {k: model for k, model in study["models"].items() if "search" not in model}
    study |= {"design": {"select_by": ["mse", "selection"]}}
    assert {bool(job.split.validation) for job in jobs(study, folder, None)} == {True}
    waiting = run_backtest(study, None, folder, running_only(lambda tasks: [])).table("validated")
    assert "pending" in waiting.filter(select_by="selection")["status"]
    after = run_backtest(study, None, folder).table("validated")
    assert set(after["status"]) == {"ok"}
    assert jobs(study, folder, None) == []
    np.testing.assert_allclose(
        after.filter(select_by="mse")["r2_oos"], before.filter(method="grid")["r2_oos"], atol=1e-5
    )


@pytest.mark.slow
def test_analyses_are_of_each_designs_own_fit(tmp_path):
    net = {"family": "volatility", "grid": {"epochs": 20, "layers": 1, "batch_size": 200}}
    study = study_of({"ols": {"family": "ols"}, "net": net}) | {
        "explain": {"models": "ols"},
        "intervals": {"models": "net", "draws": 400, "steps": 2},
        "allocations": {"models": "ols", "firms": 10, "history": 24, "top": 5},
    }
    both = run_backtest(
        study | {"design": {"target": ["return", "rank"]}}, FRAME, tmp_path / "both"
    )
    alone = run_backtest(study | {"design": {"target": "rank"}}, FRAME, tmp_path / "alone")
    for name in ("feature_importance", "effects", "intervals", "allocations", "double_sorts"):
        assert_frame_equal(both.table(name).filter(target="rank"), alone.table(name))
        plain = both.table(name).filter(target="return").drop("target")
        assert not plain.equals(alone.table(name).drop("target"))
    assert both.weights("ols", design="target=rank").equals(alone.weights("ols"))
    # Ranks have no market, but the mean that is added to them is as uncertain as ever.
    market_returns = (
        FRAME.filter(pl.col("month") < "2002-07").group_by("month").agg(pl.mean("return"))["return"]
    )
    error = market_returns.std() / np.sqrt(len(market_returns))
    for column in ("se_bootstrap", "se_closed_form"):
        assert alone.table("intervals")[column][0] == pytest.approx(error, rel=0.2)
    # And volatility is that of returns.
    made = alone.forecasts("net", validation=6)
    assert made["volatility"].mean() == pytest.approx(FRAME["return"].std(), rel=0.15)


@pytest.mark.slow
def test_horizon_of_twelve_months_shows_no_skill_on_noise(tmp_path):
    """Features persist, so a label that reached into validation would make deep trees look good."""
    models = {"forest": {"family": "forest", "grid": {"trees": 10, "depth": [2, 10]}}}
    study = study_of(models, refit_every=3, validation=3)
    study |= {"design": {"horizon": 12, "target": ["return", "rank"], "select_by": "rank_ic"}}
    results = run_backtest(study, market(firms=150, months=96, signal=0), tmp_path)
    assert results.table("scorecard")["skill"][-1] == "no"
    assert results.table("configs")["rank_ic"].abs().max() < 0.03
    assert results.table("selected")["validation_rank_ic"].mean() < 0.04
