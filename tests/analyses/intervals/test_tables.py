import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from hyperlens import InputError
from tests.analyses.helpers import FRAME
from tests.helpers import from_month


@pytest.mark.slow
def test_a_portfolios_interval_agrees_with_its_firms_and_the_markets(results, net):
    assert (net["se"] == net[["se_closed_form", "se_bootstrap"]].max(axis=1)).all()
    columns = ["forecast", "se_closed_form", "se_bootstrap", "se"]
    one = net.iloc[[5, -5]].assign(weight=-2.0)
    ours = results.interval("net", one, confidence=0.9)
    np.testing.assert_allclose(ours[columns], one[columns] * [-2, 2, 2, 2], rtol=1e-5)
    np.testing.assert_allclose(ours["upper"] - ours["forecast"], 1.644854 * ours["se"], rtol=1e-6)
    equal = net.assign(weight=1 / net.groupby("month")["id"].transform("size"))
    equal["month"] = pd.to_datetime(equal["month"])
    market_, table = (
        results.interval("net", equal.sample(frac=1, random_state=0)),
        results.table("intervals"),
    )
    assert_frame_equal(market_, table[market_.columns])
    np.testing.assert_allclose(
        table["forecast"], net.groupby("month")["forecast"].mean(), atol=1e-8
    )
    verdict = results.table("verdict").filter(model="net")["verdict"][0]
    assert f"standard error of {table['se'].mean():.2%} for the market" in verdict
    np.testing.assert_allclose(table["firm_se"], net.groupby("month")["se"].mean())
    grid = pd.concat(
        [
            results.forecasts("net", config=c).to_pandas()
            for c in results.table("configs")["config"][1:]
        ],
        keys=range(3),
    )
    means = (
        grid.groupby(["month", grid.index.get_level_values(0)])["forecast"].mean().groupby("month")
    )
    np.testing.assert_allclose(table["grid_high"], means.max(), atol=1e-7)
    np.testing.assert_allclose(
        table["grid_spread"], means.apply(stats.iqr, scale="normal"), atol=1e-7
    )


def test_markets_closed_form_error_is_about_that_of_the_mean_monthly_return(results):
    months = FRAME.filter(~from_month("2002-03")).group_by("month").agg(pl.mean("return"))["return"]
    expected = months.std() / np.sqrt(len(months))
    assert results.table("intervals")["se_closed_form"][0] == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.assign(id=-1), "firm -1 has no forecast in 2002-09"),
        (lambda w: pd.concat([w, w]), "more than one weight"),
        (lambda w: w.assign(weight=np.nan), "no finite weight"),
        (lambda w: w.assign(weight="much"), "no finite weight"),
        (lambda w: w.assign(month="autumn"), "'autumn' is not a month"),
        (lambda w: w.drop(columns="weight"), "Give a frame with rows of id, month, weight"),
        (lambda w: {1: 0.5}, "got dict"),
    ],
)
def test_bad_weights_are_explained(results, net, change, message):
    with pytest.raises(InputError, match=message):
        results.interval("net", change(net.head(2).assign(weight=0.5)))
