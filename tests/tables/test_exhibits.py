"""The statistics behind the papers' exhibits, against statsmodels, scipy and plain pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import Lasso

from hyperlens import InputError
from hyperlens.evaluation.accuracy import sharpe_gap
from hyperlens.runner import prepare, run_backtest
from tests.helpers import market, panel_of, study_of

FRAME = market(firms=70, months=108, signal=3)
FACTORS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.03, (108, 5)),
    columns=["Mkt-RF", "SMB", "HML", "Mom", "own"],
)
FACTORS["month"] = sorted(set(FRAME["month"]))
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": False}}
MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": 0.001, "intercept": "free"}},
    "net": {"family": "volatility", "grid": {"epochs": 2, "layers": 1, "batch_size": 500}},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exhibits")
    FACTORS.to_csv(folder / "factors.csv", index=False)
    data = {"factors": {"path": folder / "factors.csv", "unit": "decimal"}}
    study = study_of(MODELS, data, refit_every=36) | {"portfolios": {"size_sorts": "c2"}}
    return run_backtest(study | {"explain": {"models": "lasso"}}, FRAME, folder / "out")


def rows_of(results, model):
    table = results.forecasts(model).join(FRAME["id", "month", "size", "c2"], ["id", "month"])
    table = table.with_columns(pl.col(pl.Float32).cast(float)).to_pandas()
    return table.assign(zero=table["return"] ** 2, error=(table["return"] - table["forecast"]) ** 2)


def pooled_r2(table):
    return 1 - table["error"].sum() / table["zero"].sum()


def test_firms_own_r2_by_percentile_and_by_size(results):
    table = rows_of(results, "lasso")
    table["rank"] = table.groupby("month")["size"].rank(pct=True)
    firms = table.groupby("id").filter(lambda firm: len(firm) >= 60).groupby("id")
    r2, decile = firms.apply(pooled_r2), pd.qcut(firms["rank"].mean(), 10, labels=False)
    found = results.table("firms_by_size").filter(model="lasso")
    np.testing.assert_allclose(
        found["r2_mean", "r2_median"], r2.groupby(decile).agg(["mean", "median"]), 1e-5
    )
    spread = results.table("firm_percentiles").filter(model="lasso")
    np.testing.assert_allclose(spread["r2_oos"], r2.quantile(spread["percentile"] / 100), 1e-4)


def test_demeaned_r2_is_the_mean_of_each_months_usual_one(results):
    monthly = rows_of(results, "lasso").groupby("month")
    expected = 1 - monthly["error"].mean() / monthly["return"].var(ddof=0)
    assert results.table("validated")["r2_demeaned"][0] == pytest.approx(expected.mean())


def test_r2_in_sorts_on_size_and_a_characteristic(results):
    table = rows_of(results, "lasso")
    ranked = panel_of(FRAME, industry="industry", size="size").frame()["id", "month", "c2"]
    table = table.drop(columns="c2").merge(ranked.to_pandas())
    months = table.groupby("month")
    big = table["size"] > months["size"].transform("median")
    low = table["c2"] <= months["c2"].transform(lambda values: np.percentile(values, 30))
    cell = table[big & low].groupby("month")
    r, f = (
        cell.apply(lambda m, n=n: np.average(m[n], weights=m["size"]))
        for n in ("return", "forecast")
    )
    selection = cell.apply(
        lambda m: m["return"].var(ddof=0) - (m["return"] - m["forecast"]).var(ddof=0)
    )
    zero = cell["zero"].mean().sum()
    expected = (
        1 - ((r - f) ** 2).sum() / (r**2).sum(),
        1 - cell["error"].mean().sum() / zero,
        selection.sum() / zero,
    )
    found = results.table("size_sorts").filter(model="lasso", size="big", group="low")
    assert found["r2_portfolio", "r2_oos", "r2_from_selection"].row(0) == pytest.approx(expected)


def test_counts_of_coefficients_equal_scikit_learns(results):
    panel = panel_of(FRAME, industry="industry", size="size").frame()
    counts = []
    for refit in ("2003-01", "2006-01"):
        past = panel.filter(pl.col("month") < refit)
        lasso = Lasso(0.001, tol=1e-6).fit(
            past.drop("id", "month", "return").to_numpy(), past["return"]
        )
        counts.append(np.count_nonzero(lasso.coef_))
    assert results.table("selected").filter(model="lasso")["nonzero_count"].to_list() == counts
    assert results.table("configs")["nonzero_count"].to_list() == [np.mean(counts), None]


def test_decile_returns_and_the_gap_between_the_ends_sharpe_ratios(results):
    table = rows_of(results, "net")
    decile = table.groupby("month")["forecast"].transform(lambda f: pd.qcut(f, 10, labels=False))
    returns = table.groupby([decile, "month"])["return"].mean()
    found = results.table("portfolio_returns").filter(model="net", weighting="equal")
    np.testing.assert_allclose(found["cumulative_return"], returns.groupby(level=0).cumsum())
    # Ledoit and Wolf's own form: the gradient in four moments, and their HAC covariance.
    top, bottom = returns[9].to_numpy(), returns[0].to_numpy()
    moments = np.column_stack([top, bottom, top**2, bottom**2])
    a, b, c, d = moments.mean(axis=0)
    gradient = np.array([c, -d, -a / 2, b / 2]) / np.tile([c - a * a, d - b * b], 2) ** 1.5
    error = np.sqrt(12) * sm.OLS(moments @ gradient, np.ones(len(top))).fit(**HAC).bse[0]
    gap = np.sqrt(12) * (top.mean() / top.std(ddof=1) - bottom.mean() / bottom.std(ddof=1))
    row = results.table("portfolios").filter(model="net", weighting="equal", portfolio="H-L")
    expected = gap, error, 2 * stats.norm.sf(abs(gap / error))
    assert row["sharpe_gap", "sharpe_gap_se", "sharpe_gap_p"].row(0) == pytest.approx(expected)


def test_the_test_of_two_sharpe_ratios_holds_its_size():
    rng = np.random.default_rng(0)
    shocks = rng.standard_t(6, (1000, 3, 240))
    gaps = np.array([sharpe_gap(0.2 + m + a, 2 * (0.2 + m + b)) for m, a, b in shocks])
    assert 0.03 < np.mean(np.abs(gaps[:, 0]) > 1.96 * gaps[:, 1]) < 0.08


def test_likelihood_by_size_and_the_risk_return_slopes_t(results):
    table = rows_of(results, "net")
    small = table[
        table.groupby("month")["size"].transform(lambda s: pd.qcut(s, 10, labels=False)) < 3
    ]
    likelihood = stats.norm.logpdf(small["return"], small["forecast"], small["volatility"]).mean()
    row = results.table("deciles").filter(model="net", by="size", decile="bottom 30%")
    assert row["log_likelihood", "r2_pooled"].row(0) == pytest.approx(
        (likelihood, pooled_r2(small)), 1e-5
    )
    month = table[table["month"] == "2003-01"]
    t = sm.OLS(month["forecast"], sm.add_constant(month["volatility"])).fit().tvalues["volatility"]
    assert results.table("risk_return")["slope_t"][0] == pytest.approx(t)


def test_alphas_and_loadings_of_a_double_sort_equal_statsmodels(results):
    key = {"model": "net", "weighting": "value"}
    monthly = results.table("double_sort_returns").filter(**key, sorting="dependent").to_pandas()
    both = monthly.merge(FACTORS)
    alphas = results.table("alphas").filter(**key, portfolio="dependent, model")
    assert alphas["factor_model"].to_list() == ["CAPM", "FF3", "FF4", "all"]
    for model, count in zip(alphas["factor_model"], (1, 3, 4, 5), strict=True):
        fit = sm.OLS(both["long_short"], sm.add_constant(both[FACTORS.columns[:count]])).fit(**HAC)
        expected = 12 * fit.params["const"], fit.tvalues["const"], fit.rsquared
        found = alphas.filter(factor_model=model)["alpha", "alpha_t", "r2_factors"].row(0)
        assert found == pytest.approx(expected)
        loadings = results.table("loadings").filter(
            **key, portfolio="dependent, model", factor_model=model
        )
        np.testing.assert_allclose(loadings["loading", "t"], np.c_[fit.params, fit.tvalues][1:])
    row = results.table("double_sorts").filter(**key, sorting="dependent", portfolio="H-L")
    assert row["alpha", "mean"].row(0) == pytest.approx(
        (expected[0], 12 * both["long_short"].mean())
    )


def test_rolling_importance_averages_to_the_yearly_one(results):
    rolling = results.table("monthly_importance").filter(month="2004-12")
    yearly = results.table("feature_importance").filter(period="2004")
    assert yearly["rank_ic_loss"].abs().max() > 0
    np.testing.assert_allclose(rolling["rank_ic_loss_12m"], yearly["rank_ic_loss"], atol=1e-12)


@pytest.mark.parametrize(
    ("section", "words"),
    [({"size_sorts": "bm"}, "no feature 'bm'"), ({"factor_models": {"mine": "x"}}, "data.factors")],
)
def test_what_the_data_lacks_is_refused(section, words, tmp_path):
    with pytest.raises(InputError, match=words):
        prepare(study_of() | {"portfolios": section}, FRAME, tmp_path)
