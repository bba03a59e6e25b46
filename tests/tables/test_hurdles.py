"""Hurdles and haircuts: against plain pandas, and where each planted fault must stop."""

import numpy as np
import polars as pl
import pytest

from hyperlens.cli.summary import show_summary
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.skill import all_positive, beyond_market
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import hac_t, monthly_information, row

NOISE = market(firms=150, months=96, signal=0).with_columns(pl.col("return") + 0.01)
C3, C4 = (pl.col(name).fill_nan(0).fill_null(0) for name in ("c3", "c4"))
IS_SMALL = pl.col("size") < pl.col("size").quantile(0.3, "linear").over("month")
OLS = {"family": "ols", "features": ["c3"]}
ONLY_C3 = {"features": ["c3"], "industry": None}


def judged(folder, expected, forecast, models=None, data=None, **sections):
    """A study of one forecast `m` made elsewhere, in a world with this expected return."""
    frame = NOISE.with_columns(pl.col("return") + expected, C3)
    given = {"family": "external", "path": frame.select("id", "month", forecast=forecast)}
    study = study_of({"m": given | {"check_unit": False}} | (models or {}), data, refit_every=60)
    return run_backtest(study | sections, frame, folder)


def passed(results, model="m"):
    return results.table("hurdles").filter(model=model)["passed"].to_list()


def test_a_true_new_and_tradable_forecast_passes_every_hurdle(tmp_path):
    signal = 0.008 * (C3 + C4)
    results = judged(tmp_path, signal, signal, {"ols": OLS}, ONLY_C3, baselines={"models": "ols"})
    assert passed(results) == passed(results, "all") == [True] * 5
    assert passed(results, "ols") == [True, True, True, None, True]
    card = results.table("scorecard")
    assert card["stops_at"].count() == 0
    assert card["answer"][-1].endswith("and m passes every hurdle.")
    assert "ols passes 4 of the 5 hurdles (new cannot be judged)" in card["answer"][1]
    rows = results.pandas.forecasts("m").astype({"forecast": float})
    rows["ols"] = results.forecasts("ols")["forecast"].to_numpy()

    def beyond(month):
        line = np.polyfit(month["ols"].astype(float), month["forecast"], 1)
        left = month["forecast"] - np.polyval(line, month["ols"].astype(float))
        return month["return"].cov(left, ddof=0) / month["forecast"].std(ddof=0)

    ours = row(results, "hurdles", model="m", hurdle="new")
    assert ours["estimate"] == pytest.approx(rows.groupby("month").apply(beyond).mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("expected", "sections", "hurdle", "words"),
    [
        (0.03 * C4 * IS_SMALL, {}, "large_firms", "without the smallest 30% of firms"),
        (0.008 * C3, {"baselines": {"models": "ols"}}, "new", "beyond ols"),
        (0.008 * C4, {"portfolios": {"cost_bps": 400}}, "net", "after costs of 400 basis points"),
    ],
)
def test_a_forecast_stops_at_its_fault(tmp_path, expected, sections, hurdle, words):
    data = ONLY_C3 | {"scale": "none"}
    results = judged(tmp_path, expected, expected, {"ols": OLS}, data, **sections)
    card = row(results, "scorecard", model="m")
    assert (card["skill"], card["stops_at"]) == ("yes", hurdle)
    assert "but m has no significant" in card["answer"]
    assert words in card["answer"]


def test_a_forecast_that_is_only_beta_has_no_skill(tmp_path):
    boom = np.random.default_rng(0).normal(0.04, 0.04, 96)
    of_market = pl.col("month").replace_strict(NOISE["month"].unique().sort(), boom)
    capm = of_market * (1 + 0.2 * C3) - pl.mean("return").over("month")
    card = row(judged(tmp_path, capm, 0.008 * C3), "scorecard", model="m")
    assert (card["selection_p"] < 0.01, card["information_t"] > 4) == (True, True)
    assert (card["skill"], card["stops_at"]) == ("no", "information")
    assert "beyond its exposure to the market" in card["answer"]


@pytest.mark.slow
def test_the_verdict_is_the_same_at_any_scale(tmp_path):
    signal, names = 0.002 * C3, ["skill_p", "pick_p", "detectable_sharpe", "deflated_sharpe"]
    studies = [judged(tmp_path / str(k), signal, k * (0.01 + signal)) for k in (0.1, 1, 3, 20)]
    cards = pl.concat(results.table("scorecard").head(1) for results in studies)
    assert 0 < cards["skill_p"][0] < 0.5 < cards["selection_p"][-1]
    for results, figures in zip(studies, cards[names].rows(), strict=True):
        assert figures == pytest.approx(cards[names].row(0))
        assert results.table("hurdles")["p"].equals(studies[0].table("hurdles")["p"])


def test_a_hurdle_that_cannot_be_judged_names_the_key_that_would_let_it_be(tmp_path):
    frame = market(signal=8).drop("size")
    study = study_of({"m": {"family": "ridge", "grid": {"alpha": [0.1, 1]}}})
    del study["data"]["size"]
    results = run_backtest(study, frame, tmp_path / "a")
    notes = dict(results.table("hurdles").filter(model="m")["hurdle", "note"].rows())
    assert passed(results) == [True, True, None, None, True]
    assert ("data.size" in notes["large_firms"], "baselines.models" in notes["new"]) == (True, True)
    steps = results.table("haircuts")
    assert steps.filter(pl.col("sharpe").is_null())["step"].to_list() == [
        "large_firms",
        "value_weighted",
    ]
    assert steps["sharpe"][-1] == pytest.approx(results.table("scorecard")["net_sharpe"][0])
    study["schedule"]["validation"] = []
    results = run_backtest(study, frame, tmp_path / "b")
    assert passed(results) == [True, None, None, None, None]
    assert "schedule.validation" in results.table("hurdles")["note"][1]


def test_estimates_equal_those_of_pandas(results, plain):
    rows = plain.rename(columns={"enet": "forecast"})
    large = rows[rows["size"] >= rows.groupby("month")["size"].transform("quantile", 0.3)]
    for hurdle, among in (("delivered", rows), ("large_firms", large)):
        ours, monthly = row(results, "hurdles", hurdle=hurdle), monthly_information(among)
        assert ours["estimate"] == pytest.approx(monthly.mean())
        assert ours["estimate"] / ours["se"] == pytest.approx(hac_t(monthly))
    first_rule, card = row(results, "specifications"), row(results, "scorecard")
    assert row(results, "hurdles", hurdle="net")["estimate"] == pytest.approx(
        first_rule["net_mean"]
    )
    p_values = results.table("hurdles").filter(model="enet")["p"].to_list()
    assert p_values[:2] == [card["skill_p"], card["pick_p"]]


def test_haircuts_are_the_sharpe_ratios_of_the_other_tables(tmp_path):
    models = {"m": {"family": "forest", "grid": {"trees": 5, "depth": [1, 3], "features": [1, 6]}}}
    study = study_of(models) | {"portfolios": {"rules": {"trade_above": [0, 30]}}}
    results = run_backtest(study, market(firms=100), tmp_path)
    steps = dict(results.table("haircuts")["step", "sharpe"].rows())
    others = results.table("remedies").filter(pl.col("remedy") != "shrunk")["sharpe"]
    ratios = pl.concat([results.table("configs")["sharpe"], others])
    assert ratios.min() < steps.pop("debiased") < steps["best"]
    rules = results.table("specifications")
    large, value = rules.filter(trade_above=30).to_dicts()
    assert steps == pytest.approx(
        {"best": ratios.max(), "validated": rules["sharpe"][0], "large_firms": large["sharpe"]}
        | {"value_weighted": value["sharpe"], "net": value["net_sharpe"]}
    )


def test_when_nothing_is_found_it_says_what_is_ruled_out_and_what_could_have_been_found(tmp_path):
    results = judged(tmp_path, 0.0, -0.001 * C4 - 0.0004 * C3)
    card, rows = row(results, "scorecard", model="m"), results.pandas.forecasts("m")
    monthly, mean_returns = monthly_information(rows), rows.groupby("month")["return"].mean()
    conditions = beyond_market(monthly.to_numpy()[None], mean_returns.to_numpy())
    critical = all_positive(conditions, stationary_weights(60, 0)).critical
    assert (card["skill"], card["sharpe"] > 0) == ("no", True)
    assert card["sharpe_bound"] == pytest.approx(card["sharpe"] + 1.645 * card["sharpe_se"])
    assert card["detectable_sharpe"] == pytest.approx((critical + 0.84) * (12 / 60) ** 0.5)
    needed = 60 * (card["detectable_sharpe"] / card["sharpe"]) ** 2
    assert card["months_needed"] == pytest.approx(needed, abs=1)
    assert f"above {card['sharpe_bound']:.2f} is ruled out" in card["answer"]
    assert "confirming the de-biased best would take" in card["answer"]


def test_the_answer_says_if_little_is_left_after_the_last_haircut(tmp_path):
    """Nearly all of the value is in the largest firms, whose returns cannot be forecast."""
    signal = 0.01 * C3 * (pl.col("size") < pl.col("size").quantile(0.75).over("month"))
    results = judged(
        tmp_path, signal, 0.008 * C3, {"other": OLS | {"family": "ridge"}}, {"scale": "none"}
    )
    first, _, overall = results.table("scorecard")["answer"]
    net = row(results, "haircuts", model="m", step="net")["sharpe"]
    assert first.endswith(f"falls to {net:z.2f} in larger firms, value-weighted and after costs.")
    assert overall.endswith(
        "m, other, though none has a significant Sharpe ratio after the last haircut."
    )


@pytest.mark.parametrize(("in_the_largest", "is_explained"), [(-0.01, True), (0.01, False)])
def test_the_terminal_explains_a_net_hurdle_passed_beside_a_net_loss(
    tmp_path, capsys, in_the_largest, is_explained
):
    is_largest = pl.col("size") > pl.col("size").quantile(0.8).over("month")
    signal = C3 * pl.when(is_largest).then(in_the_largest).otherwise(0.015)
    results = judged(tmp_path, signal, 0.008 * C3)
    assert row(results, "hurdles", model="m", hurdle="net")["passed"]
    assert (row(results, "haircuts", model="m", step="net")["sharpe"] < 0) == is_explained
    show_summary(results, None)
    assert ("takes off only costs" in " ".join(capsys.readouterr().out.split())) == is_explained
