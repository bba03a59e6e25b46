import numpy as np
import pandas as pd
import pytest

from tests.tables.helpers import hac_t, r2, row


def test_firm_level_r2_and_correlations_use_firms_with_60_months(results, plain):
    firms = plain.groupby("id").filter(lambda firm: len(firm) >= 60).groupby("id")
    each, found = 1 - firms["error"].sum() / firms["zero"].sum(), row(results, "firms")
    expected = [len(each), each.mean(), each.std(), each.quantile(0.1), each.median()]
    assert [
        found[k] for k in ("firms", "r2_mean", "r2_sd", "r2_p10", "r2_median")
    ] == pytest.approx(expected)
    pair = row(results, "comparisons", other_model="xgb")
    assert pair["correlation"] == pytest.approx(
        firms.apply(lambda f: f["enet"].corr(f["xgb"])).mean()
    )
    assert pair["dm"] == pytest.approx(
        hac_t(
            ((plain["return"] - plain["xgb"]) ** 2 - plain["error"]).groupby(plain["month"]).mean()
        )
    )


@pytest.mark.parametrize("by", ["size", "volume"])
def test_r2_by_decile(results, plain, by):
    decile = plain.groupby("month")[by].transform(pd.qcut, 10, labels=False)
    expected = [r2(plain[decile == d]) for d in range(10)]
    expected += [r2(plain[decile < 3]), r2(plain[decile > 6]), expected[9] - expected[0]]
    assert results.table("deciles").filter(model="enet", by=by)[
        "r2_oos"
    ].to_list() == pytest.approx(expected)


def test_r2_by_period_and_against_other_benchmarks(results, plain):
    crisis = plain["month"].between("2008-01", "2009-06")
    for period, rows in (
        ("recession", crisis),
        ("expansion", ~crisis),
        ("2007", plain["month"].str.startswith("2007")),
    ):
        assert row(results, "periods", period=period)["r2_oos"] == pytest.approx(r2(plain[rows]))
    found = row(results, "validated")
    assert found["r2_prevailing"] == pytest.approx(
        r2(plain.assign(b=(plain["return"] - plain["prevailing"]) ** 2), "b")
    )
    assert found["r2_monthly_mean"] == pytest.approx(
        np.mean([r2(month) for _, month in plain.groupby("month")])
    )
