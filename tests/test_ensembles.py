"""The family ensemble: against plain loops, and under every promise of a fitted family."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import nnls
from scipy.stats import zscore

import hyperlens
from hyperlens import InputError
from hyperlens.engine.inline import InlineExecutor
from hyperlens.models.registry import FAMILIES
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import run_backtest, run_prediction
from hyperlens.spec.study import read_study
from hyperlens_dashboards.report import render_report
from tests.helpers import contents, from_month, market, recording, running_only, study_of
from tests.models.test_contract import with_another_future
from tests.prediction.helpers import before, staying
from tests.prediction.test_next_step import assert_same

WAYS = ["mean", "standardized", "stacked"]
INSIDE, AT_REFIT = "2003-05", "2003-07"
FRAME = staying(market(firms=40, months=48, signal=4), INSIDE, AT_REFIT)
SCORES = FRAME.select("id", "month", forecast=pl.col("c1").fill_nan(0).fill_null(0) ** 3)
MEMBERS = {
    "ridge": {"family": "ridge", "grid": {"alpha": [0.01, 1]}},
    "trees": {"family": "xgboost", "grid": {"trees": 5, "depth": [1, 3]}},
    "mine": {"family": "external", "path": SCORES, "unit": "score"},
}


def study(ways=WAYS, members=MEMBERS, **schedule):
    both = {"family": "ensemble", "members": list(members), "grid": {"combine": ways}}
    return study_of(
        {"both": both} | members, **{"test_start": "2002-01", "refit_every": 6} | schedule
    )


def combined(results, way, **where):
    return results.forecasts("both", config={"combine": way}, **{"validation": 6} | where)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_backtest(study(), FRAME, tmp_path_factory.mktemp("ensemble"))


def test_each_way_equals_a_plain_loop_over_the_months(results):
    rows = combined(results, "mean")
    members = np.column_stack(
        [results.forecasts(name, validation=6)["forecast"] for name in MEMBERS]
    )
    members, returns, information = members.astype(float), rows["return"].to_numpy(), []
    expected, months = {way: [] for way in WAYS}, rows["month"].unique().sort()
    for count, month in enumerate(months):
        now, earlier = ((rows["month"] == month).to_numpy(), (rows["month"] < month).to_numpy())
        mean = FRAME.filter(~from_month(months[count // 6 * 6]))["return"].mean()
        z = zscore(zscore(members[now]).mean(axis=1))
        weights = nnls(members[earlier], returns[earlier])[0] if count >= 12 else np.ones(3) / 3
        expected["mean"].extend(members[now].mean(axis=1))
        expected["standardized"].extend(mean + max(np.mean(information or 0), 1e-4) * z)
        expected["stacked"].extend(members[now] @ weights)
        information.append(np.mean(z * returns[now]))
    assert np.ptp(weights) > 0.1
    for way in WAYS:
        np.testing.assert_allclose(combined(results, way)["forecast"], expected[way], atol=1e-7)


def test_validation_chooses_by_the_latest_test_months_and_at_first_takes_the_first(results):
    errors = pl.DataFrame(
        {
            way: combined(results, way).select(e=pl.col("return") - pl.col("forecast"))["e"]
            for way in WAYS
        }
    )
    months, chosen = combined(results, "mean")["month"], ["mean"]
    for half in months.unique().sort().to_numpy().reshape(-1, 6)[:-1]:
        chosen.append(min(WAYS, key=lambda w: errors[w].filter(months.is_in(half)).pow(2).mean()))
    assert results.table("selected").filter(model="both")["combine"].to_list() == chosen
    assert len(set(chosen)) > 1


@pytest.mark.parametrize("way", WAYS[1:])
def test_a_way_is_the_same_alone_and_is_added_without_a_fit(results, way, tmp_path):
    without = study_of(MEMBERS, test_start="2002-01", refit_every=6)
    tried, tasks = run_backtest(without, FRAME, tmp_path).table("scorecard")["tried"][-1], []
    alone = run_backtest(study(way), FRAME, tmp_path, recording(tasks))
    assert_frame_equal(combined(alone, way), combined(results, way), check_exact=True)
    assert (tasks, alone.table("scorecard")["tried"][-1] > tried) == ([], True)
    stored = contents(tmp_path)
    run_backtest(study(way), FRAME, tmp_path)
    assert contents(tmp_path) == stored


@pytest.mark.slow
def test_it_has_every_table_that_an_external_model_has(results):
    for name in hyperlens.results.registry.TABLES:
        models = set(results.table(name).get_column("model", default=pl.Series([])))
        assert "both" in models or "mine" not in models, name
    assert "It combines the picks of ridge, trees, mine." in render_report(results)
    assert ("model both", "members", "ridge, trees, mine") in results.table("disclosure")[
        :, 1:
    ].rows()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("month", "design"),
    [(1, {"horizon": [1, 3], "target": ["rank"]}), (4, {"select_by": ["mse", "rank_ic"]})],
)
def test_changing_the_future_leaves_past_forecasts_unchanged(month, design, tmp_path):
    first, second = (
        run_backtest(study(test_start="2001-07") | {"design": design}, frame, tmp_path / str(index))
        for index, frame in enumerate((FRAME, with_another_future(FRAME, month)))
    )
    past, distinct = ~from_month(f"2003-{month + 1:02}"), set()
    for values in itertools.product(*design.values()):
        chosen = dict(zip(design, values, strict=True))
        for config in (None, *({"combine": way} for way in WAYS)):
            one, other = (
                results.forecasts("both", config=config, validation=6, design=chosen).drop("return")
                for results in (first, second)
            )
            assert_frame_equal(one.filter(past), other.filter(past), check_exact=True)
            assert one["forecast"][-1] != other["forecast"][-1]
            distinct.add(tuple(one["forecast"]))
    assert len(distinct) > 2 * len(WAYS)


@pytest.mark.slow
def test_predict_equals_the_later_backtest(tmp_path):
    two = study(validation=[6, 12]) | {"design": {"target": "rank", "select_by": "rank_ic"}}
    later = run_backtest(two, FRAME, tmp_path / "later")
    for month, remedy in ((INSIDE, "winner"), (AT_REFIT, "shrunk")):
        request = PredictionRequest("both", remedy=remedy)
        predicted = run_prediction(two, before(month, FRAME), tmp_path / "live", request)
        assert set(predicted["model"]) == {"both"}
        for length in (6, 12):
            ways = [combined(later, way, validation=length)["forecast"] for way in WAYS]
            expected = later.forecasts("both", validation=length, remedy=remedy).with_columns(
                grid_low=np.min(ways, axis=0), grid_high=np.max(ways, axis=0)
            )
            columns = "forecast", "grid_low", "grid_high"
            assert_same(predicted.filter(validation_months=length), expected, month, columns)
    hyperlens.clean(tmp_path / "live")
    run_prediction(two, before(AT_REFIT, FRAME), tmp_path / "live", request, recording(tasks := []))
    assert tasks == []
    record = hyperlens.load(tmp_path / "live").table("track_record")
    assert (len(record), record["revision"].count()) == (4, 0)
    two["models"]["ridge"] = {"family": "ols"}
    changed = run_backtest(two, before(AT_REFIT, FRAME), tmp_path / "live").table("track_record")
    assert (record["model_change"].count(), changed["model_change"].count()) == (0, 4)


def test_it_waits_for_its_members_and_follows_a_pick_that_a_retry_changes(results, tmp_path):
    class Failing(InlineExecutor):
        def run(self, tasks, verb, what, receive):
            for task in tasks:
                for depth, receives in ((1, self._worker.run), (3, lambda t: t.failed("lost"))):
                    jobs = [job for job in task.jobs if task.configs[job.config]["depth"] == depth]
                    receive(task, receives(replace(task, jobs=tuple(jobs))))

    def statuses(executor):
        return set(run_backtest(study(), FRAME, tmp_path, executor).table("configs")[:3]["status"])

    assert statuses(running_only(lambda tasks: [t for t in tasks if t.kind == "ridge"])) == {
        "pending"
    }
    assert statuses(Failing) == {"ok"}
    assert not combined(hyperlens.load(tmp_path), "mean").equals(combined(results, "mean"))
    retried = run_backtest(study(WAYS[:2]), FRAME, tmp_path)
    assert_frame_equal(combined(retried, "mean"), combined(results, "mean"))


def test_a_member_without_forecasts_fails_it_with_the_reason(tmp_path, caplog):
    wild = {"family": "xgboost", "grid": {"trees": 5, "learning_rate": 1e9}}
    broken = study(members={"ols": {"family": "ols"}, "wild": wild})
    predicted = run_prediction(broken, before(INSIDE, FRAME), tmp_path)
    configs = hyperlens.load(tmp_path).table("configs").filter(model="both")
    assert set(configs["status"]) == {"failed"}
    assert "its member wild has no forecast" in configs["message"][0]
    assert (set(predicted["model"]), "Model 'both'" in caplog.text) == ({"ols"}, True)


def test_a_member_that_tells_no_firms_apart_adds_nothing_to_the_order(tmp_path):
    results = run_backtest(
        study(members={"a": {"family": "ols"}, "b": {"family": "mean"}}), FRAME, tmp_path
    )
    rows = combined(results, "standardized").with_columns(a=results.forecasts("a")["forecast"])
    assert rows.group_by("month").agg(pl.corr("forecast", "a"))["forecast"].min() > 0.9999
    assert "linear in its features" in results.table("hurdles").filter(hurdle="new")["note"][0]


@pytest.mark.parametrize(
    ("both", "sections", "message"),
    [
        ({"members": None}, {}, "members: an ensemble needs two or more"),
        ({"members": "ridge"}, {}, "members: an ensemble needs two or more"),
        ({"members": ["ridge", "tres"]}, {}, "no model 'tres'. Did you mean 'trees'"),
        ({"members": ["ridge", "ridge"]}, {}, "listed twice"),
        ({"members": ["ridge", "both"]}, {}, "'both' is itself an ensemble"),
        ({"grid": {"combine": "stack"}}, {}, "Did you mean 'stacked'"),
        ({"search": {}}, {}, "search: this key is for models fitted here"),
        ({"family": "ols", "grid": None}, {}, "for models of the family ensemble"),
        ({}, {"explain": {"models": "both"}}, "is an ensemble, and this needs its fit"),
        ({}, {"schedule": {"test_start": 200201, "validation": []}}, "combines validation's picks"),
    ],
)
def test_a_wrong_ensemble_is_explained(both, sections, message):
    wrong = study() | sections
    wrong["models"]["both"] |= both
    with pytest.raises(InputError, match=message):
        read_study(wrong, FAMILIES)
