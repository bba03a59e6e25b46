"""What is taken, what is warned of and what is refused in a file of forecasts."""

import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.external import with_external
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.runner import run_backtest
from hyperlens.spec.study import read_study
from tests.external.helpers import FRAME, RETURNS, forecasts, shifted, study_with
from tests.helpers import from_month, study_of

GIVEN = forecasts(alpha=[0.1, 0.25])
ONE = forecasts()
FIRST_FIRM = (pl.col("id") == pl.col("id").min().over("month")) & (pl.col("month") == "2004-02")
f = pl.col("forecast")


def read(given, returns=RETURNS, **keys):
    study = read_study(study_with(given, **keys), FAMILIES)
    return with_external(study, build_panel(study, returns))


def as_r_writes_it(path):
    table = GIVEN.rename({"id": "permno", "month": "date", "forecast": ".pred"}).to_pandas()
    table["date"] += "-28"
    table.set_axis(range(1, len(table) + 1)).to_csv(path, sep=";", decimal=",")


def as_stata_writes_it(path):
    table = GIVEN.with_columns(yhat=100 * f).drop("forecast").to_pandas()
    table["month"] = table["month"].astype("datetime64[ns]")
    table.sample(frac=1).to_stata(
        path, convert_dates={"month": "tm"}, write_index=False, version=118
    )
    return {"unit": "percent"}


def dated_by_when_it_was_made(path):
    shifted(GIVEN, -1).write_parquet(path)
    return {"timing": "lead"}


def by_year_and_month_with_a_footer(path):
    parts = {"year": pl.col("month").str.head(4), "month": pl.col("month").str.tail(2)}
    path.write_text(
        GIVEN.with_columns(**parts, note=pl.int_range(pl.len())).write_csv() + "Source: me\n"
    )
    return {"exclude": "note"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        as_r_writes_it,
        as_stata_writes_it,
        dated_by_when_it_was_made,
        by_year_and_month_with_a_footer,
    ],
)
def test_other_programs_files_give_the_same_forecasts(tmp_path, write):
    keys = write(tmp_path / "file") or {}
    panel, plain = read(tmp_path / "file", **keys), read(GIVEN).external["mine"]
    assert panel.external["mine"].configs == plain.configs == [{"alpha": 0.1}, {"alpha": 0.25}]
    np.testing.assert_allclose(panel.external["mine"].values, plain.values, 1e-6)
    assert (panel.record.warnings, panel.record.alarms) == ([], [])


def test_forecasts_land_on_their_own_rows():
    panel = read(GIVEN.sample(fraction=1, shuffle=True, seed=0).to_pandas())
    rows = panel.rows.filter(from_month("2002-07"))
    expected = rows.join(GIVEN.filter(alpha=0.25), ["id", "month"], maintain_order="left")
    np.testing.assert_allclose(panel.external["mine"].values[1], expected["forecast"], 1e-6)


WITH_RETURNS = ONE.join(RETURNS.drop("size"), ["id", "month"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "keys", "words"),
    [
        (
            GIVEN.filter(~FIRST_FIRM),
            {},
            r"for 1 of the 2,\d+ firm-months.*2004-02 with alpha 0.1.\n.*if_missing",
        ),
        (ONE.filter(pl.col("month") != "2004-02"), {"if_missing": "zero"}, "lacks all of 2004-02"),
        (ONE.with_columns(f * 100), {}, "set unit: percent"),
        (ONE.with_columns(f.rank().over("month")), {"unit": "percent"}, "ranks and scores"),
        (shifted(ONE, -1), {}, "set timing: lead"),
        (shifted(WITH_RETURNS, -1), {}, "out of step.*month after.*set timing: lead"),
        (WITH_RETURNS, {"timing": "lead"}, "out of step.*remove timing: lead"),
        (ONE.with_columns(id=pl.format("x{}", "id")), {}, "No row matches.*x1"),
        (GIVEN.drop("alpha"), {}, "row 2: a second forecast for"),
        (ONE.with_columns(other=f * 2), {}, "'other' .*`exclude`"),
        (ONE.with_columns(year=pl.col("month").str.head(4)), {}, "only 1 of them.*'year'"),
        (ONE.rename({"forecast": "score"}), {}, "mine.forecast: .* no column 'forecast'"),
        (ONE.with_columns(forecast=pl.lit("high")), {}, "row 1, column 'forecast': .*'high'"),
        (ONE.clear(), {}, "no rows"),
        (ONE, {"grid": {"alpha": 1}}, "mine.grid: this key is for models fitted here"),
        (ONE, {"forecast": "id"}, "Name three columns"),
        (None, {}, "mine.path: this key is required"),
        ("nowhere.csv", {}, "mine.path: there is no file"),
        ([1], {}, "no file's path"),
    ],
)
def test_a_fault_is_refused_with_its_way_out(given, keys, words):
    with pytest.raises(InputError, match=words):
        read(given, **keys)


def test_keys_and_analyses_that_do_not_suit_the_family_are_refused():
    with pytest.raises(
        InputError, match=r"ols\.path: this key is for models of the family external"
    ):
        read_study(study_of({"ols": {"family": "ols", "path": "a.csv"}}), FAMILIES)
    with pytest.raises(InputError, match="fitted elsewhere"):
        read_study(study_with(ONE) | {"explain": {"models": "mine"}}, FAMILIES)


def test_doubtful_forecasts_are_warned_of():
    def said(given, returns=RETURNS, **keys):
        record = read(given, returns, **keys).record
        return " ".join([*record.alarms, *(text for _, text in record.warnings)])

    assert "Yearly forecasts" in said(ONE.with_columns(f * 5))
    assert "remove unit: percent" in said(ONE, unit="percent")
    assert said(ONE.with_columns(f * 100), check_unit=False) == ""
    leaking = WITH_RETURNS.select("id", "month", f + pl.col("return") / 10)
    assert "rank correlation of 0." in said(leaking)
    timing = WITH_RETURNS.select("id", "month", f + pl.mean("return").over("month") / 5)
    assert "with the market's return" in said(timing)
    early = shifted(WITH_RETURNS.select("id", "month", forecast=pl.col("return") / 10), -1)
    assert "a month out of step" in said(early, schedule={"test_end": "2005-11"}, if_missing="zero")
    others = WITH_RETURNS.with_columns(pl.col("return").shuffle(0))
    assert "same firms" in said(others)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_noise_with_a_mean_raises_no_doubt(seed):
    noise = np.random.default_rng(seed).normal(0.01, 0.005, 20 * len(ONE))
    record = read(forecasts(k=range(20)).with_columns(forecast=noise)).record
    assert (record.warnings, record.alarms) == ([], [])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["zero", "mean", "drop"])
def test_missing_forecasts_are_treated_as_the_key_says_and_counted(tmp_path, how):
    study = study_with(ONE.filter(~FIRST_FIRM), if_missing=how)
    study["models"]["ols"] = {"family": "ols"}
    results = run_backtest(study, FRAME.drop("industry"), tmp_path)
    month, rest = (
        results.forecasts("mine").filter(month="2004-02"),
        ONE.filter(~FIRST_FIRM, month="2004-02"),
    )
    filled = {"zero": [0], "mean": [rest["forecast"].mean()], "drop": []}[how]
    assert month["forecast"].to_list() == pytest.approx([*filled, *rest["forecast"]], abs=1e-8)
    assert len(results.forecasts("ols").filter(month="2004-02")) == len(month)
    assert "for 1 of the" in results.table("warnings").filter(kind="external")["warning"][0]


def test_an_infinite_forecast_has_diverged(tmp_path):
    wild = FIRST_FIRM & (pl.col("alpha") == 0.1)
    given = GIVEN.with_columns(forecast=pl.when(wild).then(np.inf).otherwise(f))
    results = run_backtest(study_with(given), RETURNS, tmp_path)
    assert results.table("configs")["status"].to_list() == ["diverged", "ok"]


def test_only_a_name_or_a_count_of_the_configurations_is_passed_over():
    drawn = pl.DataFrame(
        {"k": [1, 2, 3], "name": ["a", "b", "c"], "trees": [70, 90, 200], "rate": [0.3, 0.1, 0.2]}
    )
    configs = read(forecasts(k=[1, 2, 3]).join(drawn, "k")).external["mine"].configs
    assert configs[0] == {"trees": 70, "rate": 0.3}
