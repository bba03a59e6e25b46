"""The allocation that trades only as far as is worth its price impact."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize

from hyperlens.analyses.allocations.covariance import poet
from hyperlens.runner import run_backtest
from tests.helpers import market, recording, study_of

FRAME = market(firms=40, months=60)
SHARE, CAPITAL = 0.005, 0.2


def run(folder, capital, *executor):
    study = study_of(refit_every=12) | {"allocations": {"models": "ols", "firms": 8, "top": 3}}
    if capital is not None:
        study["portfolios"] = {"impact": {"share_of_size": SHARE}, "capital": capital}
    return run_backtest(study, FRAME, folder, *executor)


def held(results, strategy, month):
    rows = results.weights("ols").filter(strategy=strategy, month=month)
    return rows.join(FRAME, ["id", "month"]).sort("id")


def test_it_maximises_mean_variance_less_impact_from_the_drifted_holdings(tmp_path):
    """The month is the first of a refit, so the holdings cross from one fit to the next."""
    results = run(tmp_path, CAPITAL)
    last, now = (held(results, "cost_aware", month) for month in ("2003-12", "2004-01"))
    grown = last["weight"] * (1 + last["return"]) / (1 + last["weight"].dot(last["return"]))
    drifted = now["id"].replace_strict(last["id"], grown, default=0).to_numpy()
    history = FRAME.filter(pl.col("month").is_between(pl.lit("2001-01"), pl.lit("2003-12")))
    past = history.pivot("id", index="month", values="return")[list(map(str, now["id"]))]
    covariance = poet(past.to_numpy(), 3)
    forecast = now.join(results.forecasts("ols"), ["id", "month"]).sort("id")["forecast"].to_numpy()
    plain = held(results, "mean_variance", "2004-01")["weight"].to_numpy()
    aversion = forecast @ plain / (plain @ covariance @ plain)
    impact = CAPITAL / 2 * 0.2 / (SHARE * now["size"].to_numpy())

    def loss(w):
        return aversion / 2 * w @ covariance @ w + impact @ (w - drifted) ** 2 - forecast @ w

    best = optimize.minimize(loss, drifted, method="SLSQP", tol=1e-15).x
    np.testing.assert_allclose(now["weight"], best, atol=1e-5)
    assert np.abs(best - plain).max() > 0.01


@pytest.mark.slow
def test_it_is_mean_variance_without_capital_and_trades_less_with_more(tmp_path):
    assert "cost_aware" not in run(tmp_path, None).table("allocations")["strategy"]
    turnover = []
    for capital in (0, 10 * CAPITAL, 100 * CAPITAL):
        tasks = []
        table = run(tmp_path, capital, recording(tasks)).table("allocations")
        assert [task.kind for task in tasks] == ["cost_aware"]
        plain, aware = (
            table.filter(strategy=s).to_dicts()[0] for s in ("mean_variance", "cost_aware")
        )
        turnover.append(aware["turnover"] / plain["turnover"])
    assert turnover[0] == pytest.approx(1)
    assert turnover[2] < turnover[1] < 0.9
    assert aware["net_mean"] > plain["net_mean"]
