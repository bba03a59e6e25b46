"""The three parts of R², against their definitions in pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens.models.protocol import Family, Fit
from hyperlens.models.registry import BUILT_IN
from hyperlens.runner import run_backtest
from tests.helpers import market, study_of
from tests.tables.helpers import FRAME, hac_t, row

PARTS = ["r2_from_mean", "r2_from_timing", "r2_from_selection"]


def monthly_parts(rows, forecast="enet"):
    """Each month's parts as shares of the mean zero loss. Refits are in odd Januaries."""

    def parts(month):
        year = int(month.name[:4])
        m = FRAME.filter(pl.col("month") < f"{year - 1 + year % 2}-01")["return"].mean()
        r, f = month["return"].to_numpy(), month[forecast].to_numpy()
        mean, timing = (
            r.mean() ** 2 - (r.mean() - m) ** 2,
            (r.mean() - m) ** 2 - np.mean(r - f) ** 2,
        )
        return pd.Series([mean, timing, r.var() - (r - f).var()], PARTS)

    months = rows.groupby("month")
    return months.apply(parts) / months["zero"].mean().mean()


@pytest.mark.parametrize("model", ["enet", "xgb"])
def test_parts_and_their_t_statistics_equal_their_definitions(results, plain, model):
    expected, ours = monthly_parts(plain, model), row(results, "validated", model=model)
    assert [ours[part] for part in PARTS] == pytest.approx(expected.mean().tolist(), abs=1e-12)
    assert [ours["dm_timing"], ours["dm_selection"]] == pytest.approx(
        [hac_t(expected["r2_from_timing"]), hac_t(expected["r2_from_selection"])]
    )
    beyond_mean = expected["r2_from_timing"] + expected["r2_from_selection"]
    assert [ours["r2_vs_mean"], ours["dm_vs_mean"]] == pytest.approx(
        [beyond_mean.mean() / (1 - ours["r2_from_mean"]), hac_t(beyond_mean)]
    )


@pytest.mark.parametrize("name", ["configs", "validated", "deciles", "periods"])
def test_parts_add_up_to_the_r2(results, name):
    table = results.table(name)
    table = table.filter(status="ok") if "status" in table else table
    np.testing.assert_allclose(table[PARTS].sum_horizontal(), table["r2_oos"], atol=1e-14)


def test_parts_of_a_decile_or_a_year_are_those_of_its_rows_alone(results, plain):
    decile = plain.groupby("month")["size"].transform(pd.qcut, 10, labels=False)
    for table, where, rows in (
        ("deciles", {"by": "size", "decile": "1"}, decile == 0),
        ("deciles", {"by": "size", "decile": "top 30%"}, decile > 6),
        ("periods", {"period": "2008"}, plain["month"].str.startswith("2008")),
    ):
        ours, expected = row(results, table, **where), monthly_parts(plain[rows]).mean()
        assert [ours[part] for part in PARTS] == pytest.approx(expected.tolist(), abs=1e-12)


def test_the_mean_has_no_timing_and_no_selection(tmp_path):
    ours = run_backtest(study_of({"m": {"family": "mean"}}), market(), tmp_path).table("validated")
    assert ours["r2_from_mean"][0] == pytest.approx(ours["r2_oos"][0], abs=1e-8)
    assert ours["r2_from_selection", "dm_selection", "dm_timing", "dm_vs_mean"].row(0) == (
        0,
        None,
        None,
        None,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spread", "return_scale", "constant"), [(1e-6, 1, True), (1e-4, 1, False), (1e-6, 0.01, False)]
)
def test_forecasts_are_constant_if_their_spread_is_nothing_beside_that_of_returns(
    tmp_path, monkeypatch, spread, return_scale, constant
):
    def fit(configs, sample, workspace, prune):
        return Fit(lambda features: 0.001 + spread * features[None, :, 2])

    monkeypatch.setitem(BUILT_IN, "flat", Family(name="flat", fit=fit))
    frame = market(months=40).with_columns(pl.col("return") * return_scale)
    study = study_of({"m": {"family": "flat"}}, {"check_returns": False})
    results = run_backtest(study | {"allocations": {"models": "m", "firms": 20}}, frame, tmp_path)
    ours = results.table("configs").row(0, named=True)
    spreads = results.table("portfolios").filter(portfolio="H-L")["mean"]
    assert [
        ours["constant"],
        ours["r2_from_selection"] == 0,
        ours["rank_ic"] is None,
        ours["sharpe"] is None,
        (spreads == 0).all(),
        "sort" not in results.weights("m")["strategy"],
    ] == [constant] * 6
