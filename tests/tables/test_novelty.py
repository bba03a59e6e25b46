"""The table `novelty` and the hurdle `new`: against statsmodels, and on planted signals."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import hyperlens
from hyperlens import InputError
from hyperlens.evaluation.novelty import residuals
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import prepare, run_backtest
from tests.helpers import fit, market, panel_of, recording, sample_of, study_of
from tests.tables.helpers import hac_t, monthly_information, row

C3, C4 = (pl.col(name).fill_nan(0).fill_null(0) for name in ("c3", "c4"))
NOISE = market(firms=150, months=96, signal=0).with_columns(pl.col("return") + 0.01)
FRAME = NOISE.with_columns(pl.col("return") + 0.01 * C3 + 0.03 * C3 * C4)
FOREST = {"family": "forest", "grid": {"trees": 20, "depth": 4}, "features": ["c3", "c4"]}
MODELS = {"ols": {"family": "ols"}, "forest": FOREST}
STUDY = study_of(MODELS, refit_every=60) | {
    "baselines": {"models": "ols", "features": ["c3", "industry"]}
}


def hurdle(results, model):
    return row(results, "hurdles", model=model, hurdle="new")


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    return run_backtest(STUDY, FRAME, tmp_path_factory.mktemp("novelty"))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    ("baseline", "columns"),
    [("features", "c3|c4"), ("ols", "ols"), ("c3", "c3"), ("industry", "industry.+")],
)
def test_every_figure_equals_that_of_statsmodels(planted, baseline, columns):
    rows = planted.forecasts("forest").with_columns(ols=planted.forecasts("ols")["forecast"])
    features = panel_of(FRAME, industry="industry", size="size").frame().drop("return")
    rows, beyond, correlations = rows.join(features, ["id", "month"]).to_pandas(), [], []
    for _, month in rows.groupby("month"):
        given, forecast = month.filter(regex=f"^({columns})$"), month["forecast"].astype(float)
        line = sm.OLS(forecast, sm.add_constant(given.astype(float))).fit()
        beyond.append(month["return"].cov(line.resid, ddof=0) / forecast.std(ddof=0))
        correlations.append(
            forecast.corr(given.iloc[:, 0] if given.shape[1] == 1 else line.fittedvalues)
        )
    ours = row(planted, "novelty", model="forest", baseline=baseline)
    assert ours["information"] == pytest.approx(np.mean(beyond))
    assert ours["t"] == pytest.approx(hac_t(beyond))
    assert ours["share_kept"] == pytest.approx(np.mean(beyond) / monthly_information(rows).mean())
    assert ours["correlation"] == pytest.approx(np.mean(correlations))


def test_trees_that_find_an_interaction_are_new_at_the_largest_p_of_their_baselines(planted):
    found = hurdle(planted, "forest")
    assert found["passed"]
    assert "beyond a linear function of its features, ols, c3 and industry" in found["note"]
    own = planted.table("novelty").filter(model="ols", baseline=pl.lit("c3"))
    assert hurdle(planted, "ols")["p"] == own["p"].item() > 0.05


def test_a_linear_model_is_held_against_neither_its_features_nor_itself(planted):
    own = planted.table("novelty").filter(model="ols")
    assert own["baseline"].to_list() == ["features", "c3", "industry"]
    assert own.select("information", "t", "share_kept").row(0) == (0, None, 0)
    note = hurdle(planted, "ols")["note"]
    assert "has no significant information beyond c3 (" in note
    assert note.endswith("so they are passed over; it is not held against itself")


def test_with_no_baseline_left_it_is_not_judged_and_one_is_added_without_a_fit(tmp_path):
    study = study_of({"ols": MODELS["ols"], "ridge": {"family": "ridge"}}, refit_every=60)
    before = hurdle(run_backtest(study, FRAME, tmp_path), "ridge")
    assert (before["passed"], "baselines.models" in before["note"]) == (None, True)
    study["baselines"], tasks = {"features": "c6"}, []
    assert hurdle(run_backtest(study, FRAME, tmp_path, recording(tasks)), "ridge")["passed"]
    assert tasks == []


def test_a_noisy_copy_of_a_baseline_that_is_a_score_has_skill_but_is_not_new(tmp_path):
    signal = C3 + 3 * C3 * C4
    noise = pl.Series(np.random.default_rng(0).normal(0, 0.5, len(FRAME)))
    models = {
        name: {
            "family": "external",
            "unit": "score",
            "path": FRAME.select("id", "month", forecast=x),
        }
        for name, x in {"production": signal, "copy": signal + noise}.items()
    }
    study = study_of(models, refit_every=60) | {"baselines": {"models": "production"}}
    results = run_backtest(study, FRAME, tmp_path)
    card = row(results, "scorecard", model="copy")
    assert (card["skill"], card["stops_at"]) == ("yes", "new")
    assert "beyond production" in card["answer"]
    assert hurdle(results, "production")["passed"]


@pytest.mark.slow
def test_a_baseline_is_taken_at_the_same_validation_length_and_design(tmp_path):
    grid = {"family": "xgboost", "grid": {"trees": 5}}
    study = study_of({"a": grid, "b": grid}, refit_every=60, validation=[6, 12])
    study |= {"baselines": {"models": "a"}, "design": {"target": ["return", "rank"]}}
    twins = run_backtest(study, FRAME, tmp_path).table("novelty").filter(kind=pl.lit("model"))
    assert twins.select("model", "information").rows() == [("b", 0)] * 4


def test_a_folder_without_the_measurement_says_so_and_its_next_run_makes_it(tmp_path):
    expected = run_backtest(STUDY, FRAME, tmp_path).table("novelty")
    (tmp_path / "beyond-features.parquet").write_text("damaged")
    found, tasks = hurdle(hyperlens.load(tmp_path), "forest"), []
    assert (found["passed"], "run the study" in found["note"]) == (None, True)
    assert run_backtest(STUDY, FRAME, tmp_path, recording(tasks)).table("novelty").equals(expected)
    assert tasks == []


def test_a_baseline_that_passes_does_not_answer_for_the_study(tmp_path):
    frame = NOISE.with_columns(pl.col("return") + 0.01 * C3)
    results = run_backtest(
        STUDY | {"baselines": {"models": "ols", "features": "c6"}}, frame, tmp_path
    )
    assert [hurdle(results, name)["passed"] for name in (*MODELS, "all")] == [True, False, False]


def test_with_fewer_firms_than_features_only_a_linear_model_is_judged(tmp_path):
    models = {"one": {"family": "ols", "features": "c6"}, "ridge": {"family": "ridge"}}
    study = study_of(models | {"trees": {"family": "xgboost"}}) | {"baselines": {"models": "one"}}
    results = run_backtest(study, market(firms=25, months=66, characteristics=30), tmp_path)
    assert hurdle(results, "ridge")["passed"] is not None
    found = hurdle(results, "trees")
    assert (found["passed"], "more firms in a month than" in found["note"]) == (None, True)
    assert results.table("novelty").filter(model="trees")["baseline"].to_list() == ["one"]


@pytest.mark.parametrize("family", [name for name in FAMILIES if FAMILIES[name].is_linear])
def test_a_family_that_is_taken_to_be_linear_is_so(family):
    sample, features, _ = sample_of(FRAME)
    assert not residuals(fit(family, sample, {}).predict(features), features).any()


def test_a_baseline_that_failed_leaves_the_hurdle_open(tmp_path):
    broken = {"family": "xgboost", "grid": {"learning_rate": 1e9}}
    study = study_of({"forest": FOREST, "x": broken}, refit_every=60)
    found = hurdle(run_backtest(study | {"baselines": {"models": "x"}}, FRAME, tmp_path), "forest")
    assert (found["passed"], "baseline x has no usable" in found["note"]) == (None, True)


@pytest.mark.parametrize(
    ("baselines", "message"),
    [
        ({"models": "osl"}, r"baselines\.models.*no model 'osl'.*'ols'"),
        ({"features": "size"}, r"is the size, but no feature.*data\.features"),
        ({"models": ["ols", "ols"]}, "listed twice"),
        ({"features": ["c3", "volum"]}, r"baselines\.features.*no feature 'volum'.*'volume'"),
    ],
)
def test_a_wrong_baseline_is_refused_before_any_fit(tmp_path, baselines, message):
    with pytest.raises(InputError, match=message):
        prepare(STUDY | {"baselines": baselines}, FRAME, tmp_path)
