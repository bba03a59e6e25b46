import numpy as np
import pytest
from scipy import stats

from tests.analyses.helpers import FRAME, deciles, sharpe


def test_volatility_scores_and_deciles(results, net):
    row = results.table("validated").filter(model="net").row(0, named=True)
    likelihood = stats.norm.logpdf(net["return"], net["forecast"], net["volatility"]).mean()
    errors = net["return"] - net["forecast"]
    constant = stats.norm.logpdf(errors, scale=np.sqrt((errors**2).mean())).mean()
    assert [row["log_likelihood"], row["likelihood_gain"]] == pytest.approx(
        [likelihood, likelihood - constant]
    )
    monthly = net.groupby("month").apply(lambda m: m["forecast"].corr(m["volatility"]))
    np.testing.assert_allclose(
        results.table("risk_return").filter(measure="model")["correlation"], monthly, atol=1e-6
    )
    assert row["risk_return"] == pytest.approx(monthly.mean(), abs=1e-6)
    realised = net.groupby(net.groupby("month")["volatility"].transform(deciles))["return"].std()
    np.testing.assert_allclose(
        results.table("volatility_deciles").filter(period="all")["realised_sd"], realised
    )
    assert results.table("configs")["log_likelihood"].is_null().to_list() == [True] + [False] * 3


@pytest.mark.slow
@pytest.mark.parametrize("sorting", ["independent", "dependent"])
@pytest.mark.parametrize("weighting", ["equal", "value"])
def test_double_sorts_equal_pandas(results, net, sorting, weighting):
    rows = net.merge(FRAME["id", "month", "size"].to_pandas())
    rows["v"] = rows.groupby("month")["volatility"].transform(deciles)
    within = ["month", "v"] if sorting == "dependent" else "month"
    rows["p"] = rows.groupby(within)["forecast"].transform(deciles)
    cells = rows.groupby(["month", "p", "v"]).apply(
        lambda cell: np.average(
            cell["return"], weights=cell["size"] if weighting == "value" else None
        )
    )
    expected = cells.groupby(["month", "p"]).mean().unstack()
    expected["H-L"] = expected[9] - expected[0]
    table = results.table("double_sorts").filter(weighting=weighting)
    ours = table.filter(sorting=sorting, measure="model")
    np.testing.assert_allclose(ours["mean"], 12 * expected.mean(), atol=1e-9)
    single = results.table("portfolios").filter(model="net", weighting=weighting)
    assert table.filter(sorting="single")["sharpe"].equals(single["sharpe"])
    assert set(table["measure"]) == {None, "model", "feature c2", "linear"}
    if weighting == "equal":
        stored = results.table("validated").filter(model="net")[f"sharpe_{sorting}"][0]
        assert stored == pytest.approx(sharpe(expected["H-L"]))
