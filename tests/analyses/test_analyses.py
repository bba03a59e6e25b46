"""The tables of the optional sections, against pandas on the forecasts that users get."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

import hyperlens
from hyperlens import InputError
from hyperlens.models.registry import BUILT_IN
from hyperlens.runner import prepare
from hyperlens_dashboards.pages.analysis import ShownPick
from hyperlens_dashboards.pages.registry import PAGES
from hyperlens_dashboards.pages.study import ShownStudy
from tests.helpers import from_month, market, panel_of, run_here, study_of

FRAME = market(firms=250, months=42, signal=5, characteristics=4)
NET = {"layers": 1, "activation": "tanh", "epochs": 4, "batch_size": 1000, "learning_rate": 0.02}
STUDY = study_of(
    {
        "ols": {"family": "ols"},
        "net": {"family": "volatility", "grid": NET | {"l1": [0, 0.0001, 0.001]}},
    },
    test_start="2002-09",
    refit_every=6,
) | {
    "portfolios": {"quantiles": 10},
    "explain": {
        "models": ["ols", "net"],
        "categories": {"both": ["c3", "industry"]},
        "given": "c1",
    },
    "double_sorts": {"characteristics": "c2", "measures": "linear"},
    "intervals": {"models": "net", "draws": 12, "steps": 2},
    "allocations": {"models": "net", "firms": 20, "top": 10},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(STUDY, FRAME, tmp_path_factory.mktemp("analysed"))


@pytest.fixture(scope="module")
def net(results):
    return results.forecasts("net", validation=6).to_pandas()


@pytest.fixture(scope="module")
def ols():
    """The panel, each test row with the fit that forecasts it."""
    panel = panel_of(FRAME, industry="industry", size="size").frame().to_pandas()
    names = list(panel.columns[3:])
    pasts = [panel[panel["month"] < refit] for refit in ("2002-09", "2003-03")]
    fits = [LinearRegression().fit(past[names].astype(float), past["return"]) for past in pasts]
    return panel, names, fits


def deciles(values):
    return pd.qcut(values, 10, labels=False)


def sharpe(returns):
    return np.sqrt(12) * returns.mean() / returns.std()


def test_importance_is_the_loss_from_zeroing_a_feature(results, ols):
    panel, names, fits = ols
    test = panel[panel["month"] >= "2003-01"]

    def scores(zeroed):
        x = test[names].assign(**dict.fromkeys(zeroed, 0.0))
        forecast = np.where(test["month"] < "2003-03", *(fit.predict(x) for fit in fits))
        months = test.assign(
            f=forecast, e=(test["return"] - forecast) ** 2, z=test["return"] ** 2
        ).groupby("month")
        rank_ic = months.apply(lambda m: stats.spearmanr(m["f"], m["return"])[0]).mean()
        return np.array([1 - months["e"].mean().sum() / months["z"].mean().sum(), rank_ic])

    table = results.table("feature_importance").filter(model="ols", period="2003")
    c3, industry = (
        scores([]) - scores(["c3"]),
        scores([]) - scores([name for name in names if "industry" in name]),
    )
    for feature, lost in {"c3": c3, "industry": industry, "both": (c3 + industry) / 2}.items():
        assert table.filter(feature=feature)["r2_loss", "rank_ic_loss"].row(0) == pytest.approx(
            lost, abs=1e-4
        )
    assert table["likelihood_loss"].count() == 0
    overall = results.table("feature_importance").filter(model="net", period="all")
    assert overall.sort("likelihood_loss")["feature"][-1] == "c2"  # It drives volatility.


def test_effects_of_a_linear_model_are_its_mean_coefficients(results, ols):
    slopes = dict(zip(ols[1], np.mean([fit.coef_ for fit in ols[2]], axis=0), strict=True))
    effects = results.table("effects").filter(model="ols", feature="c3")
    assert effects["given"].to_list() == [None] * 21 + ["c1"] * 105
    linear = slopes["c3"] * effects["value"] + slopes["c1"] * effects["given_value"].fill_null(0)
    assert np.ptp(effects["forecast"].to_numpy() - linear.to_numpy()) < 1e-6
    rising = results.table("effects").filter(model="net", feature="c2")["volatility"]
    assert rising[20] > rising[0]


def test_correlations_are_monthly_means_with_related_features_side_by_side(tmp_path):
    frame = FRAME.with_columns(twin=pl.col("c3") - 2 * pl.col("c1"))
    table = run_here(study_of() | {"explain": {"models": "ols"}}, frame, tmp_path).table(
        "feature_correlations"
    )
    order = table["feature"].unique(maintain_order=True).to_list()
    assert abs(order.index("twin") - order.index("c1")) == 1
    panel = panel_of(frame, features=order).frame().to_pandas()
    expected = panel.groupby("month")[order].corr().groupby(level=1).mean().loc[order, order]
    np.testing.assert_allclose(table["correlation"], expected.to_numpy().ravel(), atol=1e-6)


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


def test_charts_hold_the_tables_figures(results):
    pick = ShownPick(ShownStudy(results), "net", 6)
    sections = (section for page in PAGES for section in page.sections(pick.study))
    parts = {p.title: p for s in sections if s.title.endswith(": net") for p in s.parts}

    def drawn(title, trace=0, axis="y"):
        return np.array(parts[title].figure.data[trace][axis], float)

    means = results.table("allocations").filter(strategy="sort")["mean"][0]
    assert drawn("Long minus short: returns over time")[-1] == pytest.approx(100 * means * 10 / 12)
    for trace, column in enumerate(("lower", "upper", "forecast")):
        expected = 100 * results.table("intervals")[column]
        np.testing.assert_allclose(drawn("The forecast and its interval", trace), expected)
    losses = pick.table("feature_importance").filter(period="all", kind="feature")["r2_loss"]
    np.testing.assert_allclose(
        drawn("Loss in R² by feature", axis="x"), 100 * losses.sort(descending=True)
    )
    realised = pick.table("volatility_deciles").filter(period="all")["realised_sd"]
    np.testing.assert_allclose(drawn("Predicted and realised volatility"), 100 * realised)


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


def test_allocations_earn_their_weights_on_the_largest_firms_with_a_full_history(results, net):
    held = results.weights("net").to_pandas().merge(net)
    earned = (
        (held["weight"] * held["return"])
        .groupby([held["strategy"], held["month"]])
        .sum()
        .unstack(0)
        .fillna(0)
    )
    table = results.table("allocations").to_pandas().set_index("strategy")
    assert len(table) == 18
    np.testing.assert_allclose(table.loc[earned.columns, "sharpe"], sharpe(earned))
    months = FRAME.filter(~from_month("2002-09")).group_by("id").len().filter(len=32)
    largest = FRAME.filter(month="2002-09").join(months, on="id").top_k(20, by="size")["id"]
    assert set(held.query("strategy == 'equal_weight' and month == '2002-09'")["id"]) == set(
        largest
    )
    own = held[held["strategy"] == "mean_variance"]
    weights, returns = (
        own.pivot(index="month", columns="id", values=v).fillna(0) for v in ("weight", "return")
    )
    drifted = (weights * (1 + returns)).div(1 + earned["mean_variance"], axis=0).shift()
    assert table.loc["mean_variance", "turnover"] == pytest.approx(
        (weights - drifted).abs().sum(axis=1)[1:].mean()
    )
    assert table.loc[["averse_25", "averse_50", "averse_75"], "zero_share"].is_monotonic_increasing
    assert len(results.table("participation")) == 3 * 2 * 20
    with pytest.raises(InputError, match=r"List it under allocations\.models"):
        results.weights("ols")


@pytest.mark.slow
def test_changing_the_future_leaves_errors_measures_and_weights_unchanged(tmp_path):
    frame = market(firms=25, months=76, characteristics=3)
    changed = frame.with_columns(
        pl.when(from_month("2006-02"))
        .then(0.1 - pl.col("return"))
        .otherwise("return")
        .alias("return"),
        *(
            pl.when(from_month("2006-03")).then(1 / pl.col(c)).otherwise(c).alias(c)
            for c in ("c2", "size")
        ),
    ).filter(~(from_month("2006-03") & (pl.col("id") % 5 == 0)))
    study = STUDY | {
        "schedule": {"test_start": "2005-12", "validation": 6},
        "explain": None,
        "portfolios": {"quantiles": 3},
        "double_sorts": {"characteristics": "c2", "measures": ["garch", "gjr", "linear"]},
        "allocations": {"models": "net", "firms": 10, "history": 30, "top": 3},
    }
    both = [run_here(study, own, tmp_path / str(n)) for n, own in enumerate((frame, changed))]
    forecasts, sorts = both[0].forecasts("net", validation=6), both[0].table("double_sorts")
    earlier = frame.filter(~from_month("2005-12")).group_by("id").len().filter(pl.col("len") >= 60)
    covered = forecasts.join(earlier, on="id").to_pandas()
    thirds = covered.groupby("month")["forecast"].transform(lambda f: pd.qcut(f, 3, labels=False))
    expected = 12 * covered.groupby([thirds, "month"])["return"].mean().unstack().mean(axis=1)
    same_rows = sorts.filter(sorting="single", measure="garch", weighting="equal")
    np.testing.assert_allclose(same_rows["mean"][:3], expected)
    assert both[0].table("risk_return")["correlation"].count() == 5 * 5
    for ask in (
        lambda r: r.forecasts("net", validation=6).drop("return"),
        lambda r: r.weights("net"),
        lambda r: r.table("risk_return"),
        lambda r: r.table("intervals"),
    ):
        first, second = map(ask, both)
        assert_frame_equal(
            *(t.filter(~from_month("2006-03")) for t in (first, second)), check_exact=True
        )
        assert not first.equals(second)


def test_month_with_no_rows_costs_no_firm_its_history_and_too_few_firms_are_reported(
    tmp_path, caplog
):
    frame = market(firms=30, months=38).filter(pl.col("month") != "2002-06")
    study = study_of() | {"allocations": {"models": "ols", "firms": 12, "history": 24}}
    held = run_here(study, frame, tmp_path).table("allocations").filter(strategy="equal_weight")
    assert held["firms", "cash_share"].row(0) == (12, 0)
    assert "full history" not in caplog.text
    run_here(study | {"allocations": {"models": "ols", "firms": 99}}, frame, tmp_path)
    assert "In 2 of 2 test months, fewer than 99 firms" in caplog.text


def test_online_search_is_explained_for_each_length_and_unused_features_lose_nothing(tmp_path):
    search = {"trials": 2, "space": {"l2": [0, 1e-12]}}
    model = {
        "family": "online",
        "grid": {"method": "dts_sgd"},
        "search": search,
        "features": ["c2", "c3"],
    }
    study = study_of({"m": model}, validation=[3, 6])
    study["explain"] = {"models": "m", "categories": {"pair": ["c3", "c5"]}, "given": "c1"}
    results = run_here(study, market(firms=20, months=38), tmp_path)
    losses = results.table("feature_importance").filter(period="all")
    assert losses["feature"].to_list() == ["c2", "c3", "pair"] * 2
    assert losses["r2_loss"][2] == pytest.approx(losses["r2_loss"][1] / 2)
    assert set(results.table("effects")["given"]) == {None, "c2"}


def test_only_what_is_missing_or_changed_is_analysed_again(tmp_path, caplog):
    study = STUDY | {"explain": None, "double_sorts": None, "allocations": None}
    frame, kinds = market(firms=30, months=42), []

    def noted(units):
        kinds.extend(unit.kind for unit in units)
        return units

    def again(**changes):
        kinds.clear()
        run_here(study | changes, frame, tmp_path, noted)
        return kinds

    assert again().count("intervals") == 2
    assert "chose a learning rate of 0.01 or more" in caplog.text
    assert again() == []
    damaged = next(tmp_path.glob("analyses/*"))
    damaged.write_bytes(damaged.read_bytes()[:-20])
    assert hyperlens.load(tmp_path).table("intervals").is_empty()
    assert "lacks the intervals of 'net'" in caplog.text
    assert again() == ["intervals"]
    assert again(allocations={"models": "net", "firms": 5}) == ["allocations"] * 2
    more = {
        "intervals": study["intervals"] | {"draws": 11},
        "allocations": {"models": "net", "firms": 5},
    }
    assert again(**more) == ["intervals"] * 2 + ["allocations"] * 2


def test_failed_analysis_is_reported_loses_nothing_and_is_retried(tmp_path, monkeypatch, caplog):
    study, frame = study_of() | {"explain": {"models": "ols"}}, market()
    run_here(study_of(), frame, tmp_path)
    with monkeypatch.context() as patch:
        patch.setitem(BUILT_IN, "ols", replace(BUILT_IN["ols"], fit=lambda *_: 1 / 0))
        results = run_here(study, frame, tmp_path)
    assert "The feature importance of 'ols' failed with: ZeroDivisionError" in caplog.text
    assert (len(results.table("validated")), len(results.table("effects"))) == (1, 0)
    assert len(run_here(study, frame, tmp_path).table("effects"))


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["rank", "none"])
def test_every_kind_of_model_can_be_explained(tmp_path, scale):
    models = {
        "forest": {"family": "forest", "grid": {"trees": 5}, "features": ["c3", "c4"]},
        "industries": {"family": "ols", "features": ["industry"]},
        "search": {
            "family": "xgboost",
            "grid": {"trees": 9},
            "search": {"trials": 3, "prior": "paper"},
        },
        "online": {"family": "online", "grid": {"method": "dts_sgd", "layers": 1}},
        "mean": {"family": "mean"},
    }
    study, seen = study_of(models, {"scale": scale}) | {"explain": {"models": list(models)}}, []
    results = run_here(study, market(), tmp_path, lambda units: seen.extend(units) or units)
    losses = results.table("feature_importance").filter(period="all")
    moved = losses.filter(pl.col("r2_loss") != 0)
    assert set(moved["model"]) == set(models) - {"mean"}
    assert set(losses.filter(model="forest")["feature"]) == {"c3", "c4"}
    assert [len(unit.keys) for unit in seen if unit.kind == "explain"].count(2) == 1  # The path.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"intervals": {"models": "ols"}},
            "intervals.models: 'ols' is of family ols, which has no",
        ),
        ({"explain": {"models": "ost"}}, "no model 'ost'. Did you mean 'ols'"),
        ({"explain": {"models": ["ols", "ols"]}}, "listed twice"),
        ({"explain": {"models": []}}, "explain.models: this is empty"),
        ({"explain": {"model": "ols"}}, "unknown key 'model'. Did you mean 'models'"),
        (
            {"explain": {"models": "ols", "categories": {"a": "c44"}}},
            "categories.a: the panel has no",
        ),
        ({"double_sorts": {"measures": "garch"}}, "no model is of family volatility"),
        ({"double_sorts": {"models": "ols"}}, "nothing to sort on"),
        ({"double_sorts": {"models": "ols", "measures": "egarch"}}, "Did you mean 'garch'"),
        ({"allocations": {"models": "ols", "confidence": 95}}, "95 is out of range"),
        (
            {"allocations": {"models": "ols"}, "data": {"timing": "lagged"}},
            "Name their size column",
        ),
        (
            {
                "allocations": {"models": "ols"},
                "schedule": {"test_start": "2001-09", "validation": 6},
            },
            "20 months before",
        ),
        (
            {"explain": {"models": "ols"}, "schedule": {"test_start": "2003-01", "validation": []}},
            "needs validated",
        ),
    ],
)
def test_impossible_section_is_explained_before_any_fit(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        prepare(study_of() | keys, market(firms=10), tmp_path)
