"""`sample`: a part of a grid, from the study file to the report."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.runner import prepare, run_backtest
from hyperlens_dashboards.report import render_report
from tests.helpers import market, study_of

FRAME = market(firms=80, signal=6)
GRID = {
    "alpha": {"geomspace": [0.0001, 0.1, 6]},
    "l1_ratio": [0.3, 0.4, 0.5, 0.6, 0.7],
    "intercept": ["penalized", "free", "none"],
}
COVERAGE = "a balanced sample of 30 of its 90 configurations"


def study(sample=None, **keys):
    model = {"family": "enet", "grid": GRID} | ({} if sample is None else {"sample": sample})
    return study_of({"m": model}) | keys


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_backtest(study(), FRAME, tmp_path_factory.mktemp("whole"))


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    return run_backtest(study(30), FRAME, tmp_path_factory.mktemp("part"))


def test_sample_has_each_value_equally_often_and_the_whole_grids_results(part, whole):
    configs = part.table("configs")
    assert [set(configs[name].value_counts()["count"]) for name in GRID] == [{5}, {6}, {10}]
    same = whole.table("configs").join(configs, on="config", how="semi", maintain_order="left")
    assert_frame_equal(configs["config", "r2_oos"], same["config", "r2_oos"], abs_tol=1e-7)


def test_raising_it_fits_only_what_is_new_up_to_the_whole_grid(tmp_path, whole):
    def missing(sample):
        tasks = prepare(study(sample), FRAME, tmp_path).missing()
        return len({job.key[0] for task in tasks for job in task.jobs})

    run_backtest(study(12), FRAME, tmp_path)
    assert [missing(sample) for sample in (6, 12, 30, 90, 1000)] == [0, 0, 18, 78, 78]
    raised = run_backtest(study(90), FRAME, tmp_path)
    assert_frame_equal(raised.table("importance"), whole.table("importance"), abs_tol=1e-5)
    assert "sample of" not in raised.table("verdict")["verdict"][0]


def test_seed_decides_the_sample(tmp_path):
    def ids(seed):
        return {
            c.id for c in prepare(study(12, seed=seed), FRAME, tmp_path).plan.records[0].configs
        }

    assert ids(0) == ids(0) != ids(1)


def test_importance_is_estimated_with_an_interval(part, whole):
    estimated, exact = (r.table("importance").row(0, named=True) for r in (part, whole))
    assert (estimated["hyperparameter"], estimated["method"]) == ("alpha", "sample")
    assert estimated["rank_share_low"] < exact["rank_share"] < estimated["rank_share_high"]
    assert estimated["rank_share_high"] - estimated["rank_share_low"] < 0.4
    assert part.table("scorecard")["matters_most"][0] == "alpha"
    assert "rank_share_low" not in exact


def test_medians_have_intervals_that_cover_those_of_the_whole_grid(part, whole):
    rows = part.table("sensitivity").with_columns(truth=whole.table("sensitivity")["median"])
    is_covered = pl.col("truth").is_between(
        pl.col("median_low") - 1e-7, pl.col("median_high") + 1e-7
    )
    assert rows.select(is_covered.mean()).item() > 0.85
    assert rows["confidence"].min() >= 0.9


def test_corners_rest_on_three_configurations_and_say_how_far_they_hold(part):
    corners, configs = part.table("regions").filter(period="whole"), part.table("configs")
    assert corners["configs"].min() >= 3
    of_alpha = corners.filter(hyperparameter="alpha", kind="safe").row(0, named=True)
    inside = configs.filter(np.isclose(configs["alpha"], float(of_alpha["value"]), rtol=1e-3))
    assert (of_alpha["configs"], of_alpha["r2_worst"]) == (5, inside["r2_oos"].min())
    # All 5 of 15 are safe in 15% of samples if 11 are, and in 8% if 10 are.
    assert of_alpha["least_share"] == 11 / 15


def test_every_output_says_that_it_is_a_sample(part):
    disclosed = part.table("disclosure").filter(part="model m")
    assert dict(disclosed["setting", "values"].iter_rows())["part of grid"] == COVERAGE
    assert COVERAGE in part.table("verdict")["verdict"][0]
    assert COVERAGE in part.details.caption("sensitivity", None, None)
    report = render_report(part)
    assert f"m: {COVERAGE}" in report
    assert "m: every configuration" not in report


def test_older_releases_refuse_a_sample_since_they_would_call_it_the_whole_grid(tmp_path):
    run_backtest(study(6), FRAME, tmp_path)
    assert json.loads((tmp_path / "manifest.json").read_text())["format_version"] == 3


def test_settings_count_as_hyperparameters_of_a_sample(tmp_path):
    design = {"target": ["return", "rank"], "window": ["expanding", 24]}
    estimated, exact = (
        dict(
            run_backtest(study(sample, design=design), FRAME, tmp_path)
            .table("importance")["hyperparameter", "rank_share"]
            .iter_rows()
        )
        for sample in (30, None)
    )
    assert {"target", "alpha x target", "window"} <= set(estimated)
    assert estimated == pytest.approx({name: exact[name] for name in estimated}, abs=0.08)


@pytest.mark.parametrize("sample", [1, 2, 7])
def test_tiny_sample_has_a_report_and_no_importance(tmp_path, caplog, sample):
    results = run_backtest(study(sample), FRAME, tmp_path)
    assert results.table("importance").is_empty()
    assert f"sample of {sample} of its 90" in render_report(results)
    assert ("cannot try all 6 values of alpha" in caplog.text) == (sample < 6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"family": "ridge", "sample": 0}, r"models\.m\.sample"),
        ({"family": "ridge", "sample": 0.2}, r"models\.m\.sample"),
        ({"family": "xgboost", "sample": 5, "search": {"space": "wide"}}, "set search.trials"),
        ({"family": "external", "path": "f.csv", "sample": 5}, "for models fitted here"),
        ({"family": "ensemble", "members": ["a", "b"], "sample": 5}, "for models fitted here"),
    ],
)
def test_sample_that_means_nothing_is_refused(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        prepare(study_of({"m": model}), FRAME, tmp_path)
