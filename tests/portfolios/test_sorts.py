from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hyperlens.portfolios.rules import Market, previous_places
from hyperlens.spec.rules import Rule
from tests.helpers import market

TABLE = (
    market(months=24)
    .to_pandas()
    .assign(forecast=lambda t: np.float32(t["true_expected_return"] + t["id"] * 1e-7), one=1.0)
)


def sort(table, weight, quantiles=5):
    """The returns, forecasts and turnover of each quantile, and last of their spread."""
    starts = np.append(0, table.groupby("month").size().cumsum())
    forecast, returns, sizes, ids = (
        np.array(table[c]) for c in ("forecast", "return", weight, "id")
    )
    traded = Market(returns, starts, previous_places(ids, starts), sizes)
    portfolios = traded.sort(forecast, Rule(quantiles, "value"))
    return SimpleNamespace(
        realised=np.array([each.returns for each in portfolios]),
        predicted=np.array([each.predicted for each in portfolios]),
        turnover=np.array([each.turnover for each in portfolios]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("weight", ["one", "size"])
def test_sorts_agree_with_pandas(weight):
    table = TABLE.assign(q=TABLE.groupby("month")["forecast"].transform(pd.qcut, 5, labels=False))
    table["w"] = table[weight] / table.groupby(["month", "q"])[weight].transform("sum")
    returns, forecasts = (
        table.pivot(index="month", columns="id", values=c).fillna(0) for c in ("return", "forecast")
    )
    held = [
        table[table["q"] == q]
        .pivot(index="month", columns="id", values="w")
        .reindex_like(returns)
        .fillna(0)
        for q in range(5)
    ]
    drifted = [(w * (1 + returns)).div((w * (1 + returns)).sum(axis=1), axis=0) for w in held]
    portfolios = sort(TABLE, weight)
    for q, (w, after) in enumerate(
        zip([*held, held[4] - held[0]], [*drifted, drifted[4] - drifted[0]], strict=True)
    ):
        np.testing.assert_allclose(portfolios.realised[q], (w * returns).sum(axis=1), atol=1e-14)
        np.testing.assert_allclose(portfolios.predicted[q], (w * forecasts).sum(axis=1), atol=1e-14)
        np.testing.assert_allclose(
            portfolios.turnover[q, 1:], (w - after.shift()).abs().sum(axis=1)[1:], atol=1e-13
        )


def test_shuffling_rows_changes_nothing_even_with_ties():
    tied = TABLE.assign(forecast=TABLE["forecast"].round(2))
    first, second = (
        sort(tied, "size"),
        sort(tied.sample(frac=1, random_state=0).sort_values("month", kind="stable"), "size"),
    )
    np.testing.assert_allclose(first.realised, second.realised, atol=1e-14)
    np.testing.assert_allclose(first.turnover, second.turnover, atol=1e-13)
    assert np.isfinite(first.realised).all()


def test_constant_forecast_has_a_spread_of_exactly_zero():
    portfolios = sort(TABLE.assign(forecast=np.float32(0.01)), "size", 10)
    assert not portfolios.realised[-1].any()
    assert not portfolios.turnover[-1, 1:].any()
