"""The scorecard's figures against plain computations, and its verdict on known truths."""

import numpy as np
import polars as pl
import pytest

from benchmarks.replications.skill import with_signal, without_signal
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.snooping import superior_predictive_ability
from hyperlens.runner import run_backtest
from hyperlens.selection.remedies import REMEDIES
from hyperlens.tables.skill import tests as skill
from tests.helpers import market, running_only, study_of
from tests.tables.helpers import hac_t, row

MODELS = {
    "ridge": {"family": "ridge", "grid": {"alpha": [0.01, 1], "intercept": "free"}},
    "ols": {"family": "ols"},
    "mean": {"family": "mean"},
}


def test_skill_p_is_spa_on_each_forecasts_selection_gain_and_names_the_one_that_it_rests_on(
    tmp_path,
):
    results, gains = run_backtest(study_of(MODELS), market(months=84, signal=1.5), tmp_path), {}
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
        months = results.forecasts(model, **asked).group_by("month", maintain_order=True)
        gain = months.agg(gain=(r.var(0) - (r - f).var(0)) * (f.std() > 0))["gain"].to_numpy()
        if "remedy" not in asked or not any(np.array_equal(gain, g) for g in gains.values()):
            gains[name] = gain
    card = row(results, "scorecard", model="all")
    expected = superior_predictive_ability(np.array([*gains.values()]), stationary_weights(48, 0))
    assert 0 < expected < 1
    assert (card["tried"], card["skill_p"]) == (len(gains), expected)
    assert card["tested"] == max(gains, key=lambda name: gains[name].mean() / gains[name].std())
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


@pytest.mark.parametrize(
    ("p_values", "verdict", "words"),
    [
        ((0.049, 0.9, 0.9), "yes", "tells firms apart"),
        ((0.05, 0.9, 0.9), "unclear", "comes close"),
        ((0.1, 0.001, 0.9), "unclear", "the rank correlation (p = 0.001) is significant"),
        ((0.5, 0.9, 0.01), "unclear", "the long-short return (p = 0.010) is significant"),
        ((0.5, 0.01, 0.01), "unclear", "are significant"),
        ((0.1, 0.05, None), "no", "no forecast"),
    ],
)
def test_only_selection_gives_a_yes(p_values, verdict, words):
    tests = dict(zip(("skill_p", "ranking_p", "long_short_p"), p_values, strict=True))
    ours, reason = skill._verdict(tests | {"tried": 9, "tested": "m"})
    assert (ours, words in reason) == (verdict, True)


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


@pytest.mark.slow
def test_skill_is_seldom_found_in_noise_with_a_mean_but_is_in_the_quickstarts_panel():
    """At a true 5%, over 4 of 30 has a chance of 1.6%."""
    found = np.sum([without_signal(seed, (24, 60), firms=40) for seed in range(30)], axis=0)
    assert found[:, 0].max() <= 4
    assert all(with_signal(seed) for seed in range(3))


def test_answer_names_a_model_that_has_skill_only_when_tested_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(skill, "_spa_p", lambda study, tried, series: 0.02 * len(tried))
    models = {"ols": {"family": "ols"}, "ridge": {"family": "ridge", "grid": {"alpha": [1, 2]}}}
    card = run_backtest(study_of(models), market(), tmp_path).table("scorecard")
    assert card["skill"].to_list() == ["yes", "no", "no"]
    assert card["answer"][-1].endswith("Each tested by itself, these have it: ols.")
