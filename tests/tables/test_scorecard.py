"""The scorecard's figures against plain computations, and its verdict on known truths."""

import numpy as np
import polars as pl
import pytest

from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.skill import SearchTest, all_positive, beyond_market
from hyperlens.evaluation.snooping import superior_predictive_ability
from hyperlens.runner import run_backtest
from hyperlens.selection.remedies import REMEDIES
from hyperlens.tables.skill import tests as skill
from tests.helpers import market, running_only, study_of
from tests.tables.helpers import hac_t, monthly_information, row

MODELS = {
    "ridge": {"family": "ridge", "grid": {"alpha": [0.01, 1], "intercept": "free"}},
    "ols": {"family": "ols"},
    "mean": {"family": "mean"},
}


def test_its_tests_are_of_every_forecast_tried_and_it_names_the_one_that_skill_rests_on(tmp_path):
    frame = market(months=84, signal=1)
    results, gains, informations = run_backtest(study_of(MODELS), frame, tmp_path), {}, {}
    r, f = pl.col("return"), pl.col("forecast")
    for name, model, asked in (
        ("ridge (alpha 0.01)", "ridge", {"config": {"alpha": 0.01}}),
        ("ridge (alpha 1)", "ridge", {"config": {"alpha": 1}}),
        ("ridge (validated on 6 months)", "ridge", {"validation": 6}),
        ("ols", "ols", {}),
        *(
            (f"{model} ({way.description}, validated on 6 months)", model, {"remedy": remedy})
            for model in ("ridge", "ols")
            for remedy, way in list(REMEDIES.items())[1:]
        ),
    ):
        rows = results.forecasts(model, **asked)
        months = rows.group_by("month", maintain_order=True)
        gain = months.agg(gain=(r.var(0) - (r - f).var(0)) * (f.std() > 0))["gain"].to_numpy()
        if "remedy" not in asked or not any(np.array_equal(gain, g) for g in gains.values()):
            gains[name] = gain
            if asked.get("remedy") != "shrunk":
                informations[name] = monthly_information(rows.to_pandas()).to_numpy()
    card, weights = row(results, "scorecard", model="all"), stationary_weights(48, 0)
    of_gains = superior_predictive_ability(np.array([*gains.values()]), weights)
    mean_returns = months.agg(r.mean())["return"].to_numpy()
    conditions = beyond_market(np.array([*informations.values()]), mean_returns)
    of_information = all_positive(conditions, weights).p
    assert 0 < of_information < of_gains < 1
    assert (card["tried"], card["selection_p"]) == (len(gains), of_gains)
    lower_t = np.min([c.mean(axis=1) / c.std(axis=1) for c in conditions], axis=0)
    assert (card["skill_p"], card["tested"]) == (of_information, [*informations][lower_t.argmax()])
    assert results.table("scorecard").filter(model="mean")["skill", "tried"].row(0) == ("no", 0)


def test_its_figures_are_those_of_one_named_pick_with_their_errors(results, plain):
    card, pick = row(results, "scorecard"), row(results, "validated")
    for name in ("r2_oos", "r2_from_mean", "r2_from_timing", "r2_from_selection", "sharpe"):
        assert card[name] == pytest.approx(pick[name])
    gain = plain.groupby("month").apply(
        lambda m: m["return"].var(ddof=0) - (m["return"] - m["enet"]).var(ddof=0)
    )
    assert card["r2_from_selection"] / card["r2_from_selection_se"] == pytest.approx(hac_t(gain))
    value = row(results, "portfolios", weighting="value", portfolio="H-L")
    assert (card["net_value_sharpe"], card["net_value_sharpe_se"]) == (
        value["net_sharpe"],
        value["net_sharpe_se"],
    )
    assert (card["skill"], card["matters_most"]) == ("yes", "alpha")


def test_validation_lengths_are_never_averaged_and_the_mean_is_never_the_pick(tmp_path):
    frame = market(signal=0).with_columns(pl.col("return") + 0.03)
    results = run_backtest(study_of(MODELS, validation=[3, 18]), frame, tmp_path)
    assert row(results, "snooping", model="all")["best_model"] == "mean"
    for name, column in (("snooping", "r2_validated"), ("scorecard", "r2_oos")):
        overall = row(results, name, model="all")
        pick = row(results, "validated", model=overall["validated_model"], validation_months=18)
        assert (overall["validation_months"], overall[column]) == (18, pick["r2_oos"])
        assert pick["family"] != "mean"
    assert "ridge, validated on 18 months, has" in row(results, "verdict", model="ridge")["verdict"]
    assert "the mean return alone has an R² of" in row(results, "scorecard", model="all")["answer"]


def with_p_values(monkeypatch, p_of):
    def test(study, tried, hedge=True):
        return SearchTest(p_of(tried), 0, 2.0)

    monkeypatch.setattr(skill, "information_test", test)


@pytest.mark.parametrize(
    ("p", "verdict", "words"),
    [
        (0.049, "yes", "has information beyond the market (p = 0.049)"),
        (0.05, "unclear", "nearly significant"),
        (0.1, "no", "no forecast has"),
    ],
)
def test_only_information_decides_the_verdict(tmp_path, monkeypatch, p, verdict, words):
    with_p_values(monkeypatch, lambda tried: p)
    card = row(run_backtest(study_of(), market(signal=8), tmp_path), "scorecard", model="ols")
    assert max(card[name] for name in ("selection_p", "ranking_p", "long_short_p")) < 0.05
    assert (card["skill"], words in card["reason"]) == (verdict, True)


@pytest.mark.slow
def test_a_hyperparameter_matters_most_only_if_it_leads_in_most_resamples(tmp_path):
    frame, rng = market(months=84, signal=3), np.random.default_rng(0)

    def matters(noise_of):
        parts = (
            frame.select("id", "month", a=a, b=b, forecast="true_expected_return").with_columns(
                pl.col("forecast") + noise_of(a, b) * rng.normal(size=len(frame))
            )
            for a in range(3)
            for b in range(3)
        )
        study = study_of({"m": {"family": "external", "path": pl.concat(parts)}})
        return run_backtest(study, frame, tmp_path).table("scorecard")["matters_most"][0]

    assert matters(lambda a, b: 0.001 + 0.02 * b) == "b"
    assert matters(lambda a, b: 0.001) is None


def test_short_or_unfinished_study_is_unclear_however_strong_its_signal(tmp_path):
    short = run_backtest(study_of(), market(months=59, signal=20), tmp_path / "a")
    assert short.table("scorecard")["skill", "skill_p"].rows() == [("unclear", None)] * 2
    assert short.table("snooping")["spa_p"].count() == 0
    unfinished = run_backtest(
        study_of(), market(signal=20), tmp_path / "b", running_only(lambda tasks: tasks[1:])
    )
    assert set(unfinished.table("scorecard")["reason"]) == {"the study is not finished"}
    finished = run_backtest(study_of(validation=[]), market(signal=20), tmp_path / "c")
    assert finished.table("scorecard")["skill", "validation_months"].row(0) == ("yes", None)
    assert finished.table("scorecard")["sharpe"][0] == finished.table("configs")["sharpe"][0]


def test_answer_names_a_model_that_has_skill_only_when_tested_by_itself(tmp_path, monkeypatch):
    with_p_values(monkeypatch, lambda tried: 0.03 * len(tried))
    models = {"ols": {"family": "ols"}, "ridge": {"family": "ridge", "grid": {"alpha": [1, 2]}}}
    card = run_backtest(study_of(models), market(), tmp_path).table("scorecard")
    assert card["skill"].to_list() == ["yes", "no", "no"]
    assert card["answer"][-1].endswith("Each tested by itself, these have skill: ols.")
