import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from hyperlens.runner import run_backtest
from tests.analyses.helpers import FRAME
from tests.helpers import market, panel_of, recording, study_of


@pytest.fixture(scope="module")
def ols():
    """The panel, each test row with the fit that forecasts it."""
    panel = panel_of(FRAME, industry="industry", size="size").frame().to_pandas()
    names = list(panel.columns[3:])
    pasts = [panel[panel["month"] < refit] for refit in ("2002-09", "2003-03")]
    fits = [LinearRegression().fit(past[names].astype(float), past["return"]) for past in pasts]
    return panel, names, fits


@pytest.mark.slow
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
    table = run_backtest(study_of() | {"explain": {"models": "ols"}}, frame, tmp_path).table(
        "feature_correlations"
    )
    order = table["feature"].unique(maintain_order=True).to_list()
    assert abs(order.index("twin") - order.index("c1")) == 1
    panel = panel_of(frame, features=order).frame().to_pandas()
    expected = panel.groupby("month")[order].corr().groupby(level=1).mean().loc[order, order]
    np.testing.assert_allclose(table["correlation"], expected.to_numpy().ravel(), atol=1e-6)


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
    results = run_backtest(study, market(firms=20, months=38), tmp_path)
    losses = results.table("feature_importance").filter(period="all")
    assert losses["feature"].to_list() == ["c2", "c3", "pair"] * 2
    assert losses["r2_loss"][2] == pytest.approx(losses["r2_loss"][1] / 2)
    assert set(results.table("effects")["given"]) == {None, "c2"}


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
    results = run_backtest(study, market(), tmp_path, recording(seen))
    losses = results.table("feature_importance").filter(period="all")
    moved = losses.filter(pl.col("r2_loss") != 0)
    assert set(moved["model"]) == set(models) - {"mean"}
    assert set(losses.filter(model="forest")["feature"]) == {"c3", "c4"}
    assert [len(task.keys) for task in seen if task.kind == "explain"].count(2) == 1  # The path.
