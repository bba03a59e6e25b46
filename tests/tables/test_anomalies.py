"""The table `anomalies` against statsmodels, and the file that it is made from."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

from hyperlens import InputError
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, recording, study_of
from tests.tables.helpers import long_short

FRAME = market(firms=100, months=96, signal=5)
MONTHS = pd.date_range("1926-01-31", "2007-06-30", freq="BME")  # The tests go on to 2007-12.


def study(folder, anomalies="anomalies.csv"):
    data = {"factors": {"path": folder / "factors.csv", "unit": "decimal"}}
    given = {"baselines": {"anomalies": folder / anomalies}} if anomalies else {}
    return study_of(None, data, refit_every=60) | given


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A file in percent, with NA before each anomaly starts. Two of them resemble the pick."""
    folder, rng = tmp_path_factory.mktemp("anomalies"), np.random.default_rng(0)
    factor = FRAME.group_by("month").agg(market=pl.mean("return")).sort("month")
    factor.write_csv(folder / "factors.csv")
    own = long_short(run_backtest(study(folder, None), FRAME, folder / "out"), "ols")[:54]
    known = pd.DataFrame(rng.normal(0.5, 3, (len(MONTHS), 30)), MONTHS).add_prefix("A")
    known.iloc[-54:, 0] += 200 * own
    known.iloc[-54:, 1] -= 80 * own
    known.iloc[:-50, 1] = known.iloc[:-20, 2] = np.nan
    known = known.assign(A30=np.nan)
    known.to_csv(folder / "anomalies.csv", index_label="date", na_rep="NA")
    rows = (
        known.tail(54).drop(columns=["A2", "A30"]).assign(own=own, market=factor["market"][36:90])
    )
    return folder, rows


def test_every_figure_equals_that_of_statsmodels_and_takes_no_fit(world, caplog):
    (folder, rows), tasks = world, []
    caplog.set_level("INFO", "hyperlens")
    results = run_backtest(study(folder), FRAME, folder / "out", recording(tasks))
    assert (tasks, "cover 54 of 60 test months" in caplog.text) == ([], True)
    assert "fewer than 27 test months: A2, A30." in caplog.text

    def fit(*names):
        line = sm.OLS(rows["own"], sm.add_constant(rows[list(names)]), missing="drop")
        return line.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": False})

    known = rows.filter(regex="^A")
    correlations = known.corrwith(rows["own"])
    r2 = pd.Series({name: fit(name, "market").rsquared for name in known})
    ranks = correlations.abs().rank() + r2.rank() + correlations.abs() / 10
    six, table = list(ranks.nlargest(6).index), results.table("anomalies")
    assert table["anomaly"].to_list() == [*six, "all"]
    assert six[:2] == ["A0", "A1"]
    fits = [*(fit(name, "market") for name in six), fit(*six, "market")]
    assert table["alpha"].to_list() == pytest.approx([12 * f.params["const"] for f in fits])
    assert table["alpha_t"].to_list() == pytest.approx([f.tvalues["const"] for f in fits])
    assert table["months"].to_list() == [f.nobs for f in fits]
    expected = [*correlations[six], fit(*six).rsquared ** 0.5]
    assert table["correlation"].to_list() == pytest.approx(expected)
    sharpe = 12**0.5 * rows.mean() / rows.std()
    assert table["sharpe"][0] == pytest.approx(sharpe["own"])
    percentile = 100 * (sharpe[known.columns] < sharpe["own"]).mean()
    assert table["sharpe_percentile"].to_list() == pytest.approx([percentile] * 7)
    assert dict(results.table("anomaly_sharpes")["anomaly", "sharpe"].rows()) == pytest.approx(
        sharpe[known.columns].to_dict()
    )


def test_the_unit_does_not_matter_and_the_table_goes_with_the_key(world):
    folder, _ = world
    decimals = pd.read_csv(folder / "anomalies.csv", index_col="date") / 100
    decimals.to_parquet(folder / "decimals.parquet")
    first, second, third = (
        run_backtest(study(folder, name), FRAME, folder / "out").table("anomalies")
        for name in ("anomalies.csv", "decimals.parquet", None)
    )
    assert second["alpha_t"].to_list() == pytest.approx(first["alpha_t"].to_list())
    assert third.is_empty()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda known: known.head(900), "have returns in 0 of the test months, 2003-01 to 2007-12"),
        (lambda known: known.rename(columns={"A3": "all"}), "Rename that column"),
        (lambda known: known.melt("date").sort_values("date"), "told apart by 'variable'"),
        (lambda known: known[["date"]].assign(note="none given"), "no column of returns"),
        (lambda known: known[::3], "a row every 3 months"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_before_any_fit(world, tmp_path, change, message):
    folder, _ = world
    change(pd.read_csv(folder / "anomalies.csv")).to_csv(tmp_path / "bad.csv", index=False)
    with pytest.raises(InputError, match=rf"baselines\.anomalies.*{message}"):
        prepare(study(folder, tmp_path / "bad.csv"), FRAME, tmp_path / "out")


def test_odd_names_are_kept_and_six_that_hardly_overlap_give_no_alpha(world, tmp_path):
    folder, _ = world
    known = pd.read_csv(folder / "anomalies.csv")[["date", "A5", "A6"]]
    known.iloc[:-30, 1] = known.iloc[-14:, 2] = np.nan
    known.set_axis(["date", "^x.*$", "*"], axis=1).to_csv(tmp_path / "two.csv", index=False)
    table = run_backtest(study(folder, tmp_path / "two.csv"), FRAME, tmp_path / "out").table(
        "anomalies"
    )
    assert set(table.drop_nulls("alpha_t")["anomaly", "months"].rows()) == {
        ("^x.*$", 30),
        ("*", 40),
    }
    assert table["anomaly", "alpha", "months"].row(-1) == ("all", None, 16)
