"""`predict` is the backtest's own next step, and fits no more than that takes."""

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.prepare.derive import FORMULAS
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import run_backtest, run_prediction
from hyperlens.selection.remedies import REMEDIES
from hyperlens.spec.rules import Rule
from hyperlens.tables.forecasts.picks import all_picks
from hyperlens.tables.forecasts.rules import trade_paths
from tests.external.helpers import forecasts
from tests.helpers import market, recording, study_of
from tests.models.test_contract import VARIANTS
from tests.prediction.helpers import TIMINGS, before, staying, under

INSIDE, AT_REFIT = "2003-05", "2003-07"
FRAME = staying(market(firms=30, months=45).drop("true_expected_return"), INSIDE, AT_REFIT)
FOREST = {
    "m": {"family": "forest", "grid": {"trees": 4, "depth": [1, 2, 5], "features": [1, 2, 6]}}
}
NETS = {"epochs": 3, "batch_size": 200, "learning_rate": [0.001, 0.03], "layers": 1, "seeds": 2}
SEARCH = {"trials": 6, "space": {"learning_rate": {"low": 0.01, "high": 0.5}}}


def assert_same(predicted, backtest, month, columns=("forecast",)):
    expected = backtest.filter(month=month)
    assert predicted["id", "month"].equals(expected["id", "month"])
    for column in columns:
        np.testing.assert_allclose(predicted[column], expected[column], rtol=0, atol=1e-6)


# A timing only changes how the panel is read, so one family tries them all.
CASES = [("enet", timing) for timing in TIMINGS[1:]] + [(name, TIMINGS[0]) for name in FAMILIES]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "timing"), CASES)
def test_it_equals_the_later_backtest_inside_a_refit_and_at_a_new_one(name, timing, tmp_path):
    base, others = VARIANTS[name]
    varied = {k: [FAMILIES[name].complete(base)[k], others[k]] for k in list(others)[:1]}
    grid = base | varied | ({"epochs": 3} if "epochs" in base else {})
    data = {"derive": list(FORMULAS), "timing": timing, "clip_returns": 0.01}
    study = study_of({"m": {"family": name, "grid": grid}}, data, refit_every=6, start="2001-01")
    later = run_backtest(study, under(timing, FRAME), tmp_path / "later").forecasts(
        "m", validation=6
    )
    for month in (INSIDE, AT_REFIT):
        predicted = run_prediction(study, under(timing, before(month, FRAME)), tmp_path / "live")
        assert_same(predicted, later, month, later.columns[3:])


@pytest.mark.slow
@pytest.mark.parametrize("grid", [True, False])
@pytest.mark.parametrize(
    "model",
    [
        {"family": "xgboost", "grid": {"trees": 20}, "search": SEARCH},
        {"family": "ridge", "search": {"trials": 6, "space": {"alpha": {"low": 0.0, "high": 3}}}},
        {"family": "network", "grid": NETS},
        {"family": "online", "grid": NETS},
    ],
    ids=lambda model: model["family"],
)
def test_searches_designs_and_lone_winners_equal_it_too(model, grid, tmp_path):
    design = {
        "target": "rank",
        "horizon": 3,
        "window": 24,
        "train_above": 20,
        "select_by": "rank_ic",
    }
    study = study_of({"m": model}, refit_every=6) | {"design": design}
    later = run_backtest(study, FRAME, tmp_path / "later").forecasts("m", validation=6)
    for month in (INSIDE, AT_REFIT):
        assert_same(
            run_prediction(
                study, before(month, FRAME), tmp_path / "live", PredictionRequest(grid=grid)
            ),
            later,
            month,
        )


@pytest.mark.slow
@pytest.mark.parametrize("remedy", list(REMEDIES)[1:])
def test_every_remedy_equals_it(remedy, tmp_path):
    study = study_of(FOREST, test_start="2002-01", refit_every=6)
    later = run_backtest(study, FRAME, tmp_path / "later")
    for month, grid in ((INSIDE, True), (AT_REFIT, False)):
        predicted = run_prediction(
            study,
            before(month, FRAME),
            tmp_path / "live",
            PredictionRequest(remedy=remedy, grid=grid),
        )
        assert_same(predicted, later.forecasts("m", remedy=remedy), month)


@pytest.mark.slow
def test_standard_errors_equal_it(tmp_path):
    study = study_of({"m": {"family": "network", "grid": NETS}}, refit_every=6)
    study |= {"intervals": {"models": "m", "draws": 10, "steps": 1}}
    later = run_backtest(study, FRAME, tmp_path / "later").forecasts("m", validation=6)
    assert_same(
        run_prediction(study, before(INSIDE, FRAME), tmp_path / "live"),
        later,
        INSIDE,
        later.columns[3:],
    )
    assert "se_bootstrap" in later


@pytest.mark.slow
def test_an_external_model_takes_its_files_rows(tmp_path):
    frame = market(firms=60, months=72, signal=2)
    given = forecasts(depth=[1, 2, 3])
    study = study_of({"m": {"family": "external", "path": given}}, refit_every=6)
    later = run_backtest(study, frame, tmp_path / "later").forecasts("m", validation=6)
    for month in (INSIDE, AT_REFIT):
        assert_same(run_prediction(study, before(month, frame), tmp_path / "live"), later, month)
    study["models"]["m"]["path"] = given.filter(pl.col("month") < "2003-08")
    with pytest.raises(InputError, match="lacks all of 2003-08"):
        run_prediction(study, before("2003-08", frame), tmp_path / "live")


def fits(tasks):
    """How many configurations are fitted, and how many searches are run."""
    grids = [task for task in tasks if not task.search]
    return sum(len(task.configs) for task in grids), len(tasks) - len(grids)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "whole", "at_refit"),
    [
        (FOREST["m"], 9, (9 + 1, 0)),
        ({"family": "xgboost", "grid": {"trees": 9, "depth": [1, 2, 3]}}, 3, (3, 0)),
        ({"family": "xgboost", "grid": {"trees": 9}, "search": SEARCH}, 1, (1, 1)),
    ],
    ids=["forest", "stops early", "search"],
)
def test_a_monthly_prediction_fits_only_what_it_needs(model, whole, at_refit, tmp_path):
    study = study_of({"m": model}, refit_every=6)

    def fitted(month, **asked):
        run_prediction(
            study,
            before(month, FRAME),
            tmp_path,
            PredictionRequest(**asked),
            recording(tasks := []),
        )
        return fits(tasks)

    run_backtest(study, before("2003-04", FRAME), tmp_path)
    backtest = (tmp_path / "manifest.json").read_bytes()
    assert fitted("2003-04") == (whole, 0)
    assert fitted("2003-04") == (0, 0)
    assert fitted("2003-05", grid=False) == (1, 0)
    assert fitted("2003-05") == (whole - 1, 0)
    assert fitted("2003-07", grid=False) == at_refit
    assert fitted("2003-08", grid=False) == (1, 0)
    assert (tmp_path / "manifest.json").read_bytes() == backtest


@pytest.mark.slow
def test_ranks_quantiles_range_and_agreement_equal_pandas(tmp_path):
    study = study_of(FOREST) | {"portfolios": {"quantiles": 4}}
    predicted = run_prediction(study, before(INSIDE, FRAME), tmp_path / "live").to_pandas()
    later = run_backtest(study, FRAME, tmp_path / "later")
    grid = pl.DataFrame(
        {
            c.id: later.forecasts("m", config=c.id).filter(month=INSIDE)["forecast"]
            for c in later.details.models["m"].configs
        }
    ).to_pandas()
    forecast = predicted["forecast"]
    assert predicted["rank"].tolist() == forecast.rank(method="min", ascending=False).tolist()
    by_quantile = forecast.groupby(predicted["quantile"])
    assert (by_quantile.min().to_numpy()[1:] > by_quantile.max().to_numpy()[:-1]).all()
    np.testing.assert_allclose(
        predicted[["grid_low", "grid_high"]], grid.agg(["min", "max"], axis=1)
    )
    side = np.sign(forecast - forecast.median())
    agreement = np.sign(grid - grid.median()).eq(side, axis=0).mean(axis=1).where(side != 0)
    np.testing.assert_allclose(predicted["agreement"].astype(float), agreement)
    assert agreement.std() > 0


def test_a_constant_forecast_has_no_rank_and_holds_nothing(tmp_path):
    study = study_of({"m": {"family": "mean"}})
    predicted = run_prediction(
        study, before(INSIDE, FRAME), tmp_path, PredictionRequest(weights=True)
    )
    assert predicted["rank", "quantile", "agreement"].count().row(0) == (0, 0, 0)
    assert set(predicted["weight"]) == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    [
        {},
        {"weighting": "capped", "quantiles": 3, "hold": 3, "neutral": "industry"},
        {"buffer": 40, "neutral": "beta"},
    ],
)
def test_weights_earn_what_the_backtests_rule_did(rule, tmp_path):
    study = study_of() | {"portfolios": {"rules": {"neutral": ["none", "industry"]}}}
    held = run_prediction(
        study, before(INSIDE, FRAME), tmp_path / "live", PredictionRequest(weights=rule or True)
    )
    later = run_backtest(study, FRAME, tmp_path / "later")._study
    ((portfolio,),) = trade_paths(later, all_picks(later)[0].path.rows, [Rule(**rule)])
    earned = held.join(FRAME, ["id", "month"]).select(pl.col("weight").dot("return")).item()
    assert earned == pytest.approx(portfolio.returns[later.calendar.months.index(INSIDE)])
    assert held["weight"].sum() == pytest.approx(0)


def test_a_model_whose_fits_all_diverge_is_left_out_with_a_warning(tmp_path, caplog):
    wild = {"family": "xgboost", "grid": {"trees": 5, "learning_rate": [1e8, 1e9]}}
    study = study_of({"wild": wild, "ols": {"family": "ols"}})
    assert set(run_prediction(study, before(INSIDE, FRAME), tmp_path)["model"]) == {"ols"}
    assert "'wild', validated on 6 months, has no forecast" in caplog.text
    for grid in (True, False):
        request = PredictionRequest(model="wild", grid=grid)
        with pytest.raises(InputError, match="no model has a forecast"):
            run_prediction(study, before(INSIDE, FRAME), tmp_path, request)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"model": "n"}, "no model 'n'"),
        ({"validation": 7}, "not validated on 7"),
        ({"remedy": "best"}, "Choose from|Did you mean"),
        ({"weights": "hodl=3"}, "Did you mean 'hold'"),
        ({"weights": {"hold": [1, 2]}}, "no lists"),
        ({"design": "target=rank"}, "no such section"),
    ],
)
def test_a_wrong_question_is_refused_before_anything_is_written(asked, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run_prediction(
            study_of(FOREST), before(INSIDE, FRAME), tmp_path / "out", PredictionRequest(**asked)
        )
    assert not (tmp_path / "out").exists()


def test_a_backtest_that_must_end_early_cannot_serve_a_remedy_that_learns_from_it(tmp_path):
    study = study_of(FOREST, test_start="2002-01", test_end="2002-03", refit_every=6)
    with pytest.raises(InputError, match=r"test_end: .* up to 2003-06"):
        run_prediction(study, before(AT_REFIT, FRAME), tmp_path, PredictionRequest(remedy="shrunk"))


@pytest.mark.slow
def test_a_new_model_or_a_replaced_file_is_tested_before_it_is_used(tmp_path):
    frame, given = before(INSIDE, market(firms=60, months=72, signal=2)), forecasts()

    def runs_first(**models):
        was = (tmp_path / "manifest.json").exists() and (tmp_path / "manifest.json").read_bytes()
        run_prediction(study_of(models), frame, tmp_path)
        return (tmp_path / "manifest.json").read_bytes() != was

    mine = {"family": "external", "path": given}
    assert [runs_first(mine=mine), runs_first(mine=mine)] == [True, False]
    assert runs_first(mine=mine, end={"family": "ols"})
    assert runs_first(
        mine=mine | {"path": given.with_columns(-pl.col("forecast"))}, end={"family": "ols"}
    )
