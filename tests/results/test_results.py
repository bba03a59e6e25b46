import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import Lasso

import hyperlens
from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.helpers import from_month, market, panel_of, running_only, study_of

ALPHAS = [0.0001, 0.003, 0.008, 1.0, 2.0]
GRIDS = {
    "lasso": {"family": "lasso", "grid": {"alpha": ALPHAS}},
    "forest": {
        "family": "forest",
        "grid": {"trees": [3, 6], "depth": [1, 2, 6], "features": [1, 4]},
    },
    "xgb": {
        "family": "xgboost",
        "grid": {"trees": [2, 20], "depth": [1, 2, 6], "learning_rate": [0.05, 0.5]},
    },
}
FRAME = market(months=84, signal=2)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_backtest(
        study_of(GRIDS, validation=[6, 12]), FRAME, tmp_path_factory.mktemp("results")
    )


def plain_metrics(forecasts):
    table = forecasts.to_pandas().astype({"forecast": float})
    table["zero"], table["model"] = table["return"] ** 2, (table["return"] - table["forecast"]) ** 2
    monthly = table.groupby("month")[["zero", "model"]].mean()
    ranked = table.groupby("month")[["return", "forecast"]].corr("spearman")
    return {
        "r2_oos": 1 - monthly["model"].sum() / monthly["zero"].sum(),
        "r2_pooled": 1 - table["model"].sum() / table["zero"].sum(),
        "cssed": (monthly["zero"] - monthly["model"]).sum(),
        "rank_ic": ranked.xs("return", level=1)["forecast"].mean(),
    }


@pytest.mark.slow
def test_tables_equal_plain_computations_on_the_forecasts(results):
    rows = results.table("configs").filter(~pl.col("constant")).gather_every(5).to_dicts()
    for row in rows + results.table("validated").to_dicts():
        found = results.forecasts(
            row["model"], config=row.get("config"), validation=row["validation_months"]
        )
        for name, value in plain_metrics(found).items():
            assert row[name] == pytest.approx(value, abs=1e-12), (row, name)


@pytest.mark.parametrize("window", ["expanding", 30])
def test_validation_equals_a_plain_walk_forward_in_scikit_learn(tmp_path, window):
    study = study_of({"lasso": GRIDS["lasso"]}, validation=[12], window=window)
    results, panel = run_backtest(study, FRAME, tmp_path), panel_of(FRAME, **study["data"]).frame()
    x, y = (
        panel.drop("id", "month", "return").with_columns(one=1).to_numpy(),
        panel["return"].to_numpy(),
    )
    month, chosen, expected = panel["month"].rank("dense").to_numpy() - 1, [], []

    def forecast(alpha, train, test):
        return (
            Lasso(alpha, fit_intercept=False, tol=1e-12, max_iter=10**5)
            .fit(x[train], y[train])
            .predict(x[test])
        )

    for refit in range(36, 84, 12):
        past = (month < refit) & (month >= (0 if window == "expanding" else refit - window))
        held = past & (month >= refit - 12)
        losses = [np.mean((y[held] - forecast(alpha, past & ~held, held)) ** 2) for alpha in ALPHAS]
        chosen.append((ALPHAS[np.argmin(losses)], pytest.approx(min(losses))))
        expected.append(forecast(chosen[-1][0], past, (month >= refit) & (month < refit + 12)))
    assert results.table("selected")["alpha", "validation_mse"].rows() == chosen
    np.testing.assert_allclose(
        results.forecasts("lasso", validation=12)["forecast"], np.concatenate(expected), atol=1e-7
    )


@pytest.mark.parametrize("model", ["forest", "xgb"])
def test_sub_grid_validation_equals_a_study_of_that_sub_grid(results, tmp_path, model):
    narrowed = GRIDS[model] | {"grid": GRIDS[model]["grid"] | {"depth": [2, 6]}}
    alone = run_backtest(study_of({model: narrowed}, validation=[12]), FRAME, tmp_path)
    queried = results.validate(model, 12, where={"depth": lambda depth: depth >= 2})
    row = alone.table("validated").row(0, named=True)
    assert queried.metrics == {name: row[name] for name in queried.metrics}
    assert_frame_equal(queried.selected, alone.table("selected"), check_exact=True)
    assert queried.cssed["cssed"][-1] == pytest.approx(row["cssed"])
    assert queried.metrics != results.validate(model, 12).metrics


def test_tie_goes_to_the_first_in_grid_order(results):
    tied = results.validate("lasso", 6, where={"alpha": [2, 1]})
    assert set(tied.selected["alpha"]) == {1.0}
    assert [tied.metrics[name] for name in ("r2_oos", "dm", "constant")] == [0, None, True]


@pytest.mark.slow
def test_changing_test_returns_changes_no_selection_made_before_them(tmp_path):
    search = {
        "family": "xgboost",
        "grid": {"trees": 12},
        "search": {"trials": 12, "prior": "paper"},
    }
    flipped = FRAME.with_columns(
        pl.when(from_month("2004-01")).then(-pl.col("return")).otherwise("return")
    )
    study = study_of(GRIDS | {"search": search}, {"derive": ["mom1m"]}, test_end="2005-12")
    runs = [
        run_backtest(study, frame, tmp_path / str(i)) for i, frame in enumerate((FRAME, flipped))
    ]
    for name in ("selected", "trials"):
        first, second = (run.table(name) for run in runs)
        before = pl.col("refit") <= "2004-01"
        assert_frame_equal(first.filter(before), second.filter(before), check_exact=True)
        assert not first.equals(second)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.table("config"), "Did you mean 'configs'"),
        (lambda r: r.forecasts("laso"), "Did you mean 'lasso'"),
        (lambda r: r.forecasts("lasso"), "has 5 configurations"),
        (lambda r: r.forecasts("lasso", config="c0"), "no configuration 'c0'"),
        (
            lambda r: r.forecasts("lasso", validation=24),
            "not validated on 24 months. Choose from: 6, 12",
        ),
        (lambda r: r.forecasts("xgb", config="trees=2"), "6 configurations have"),
        (
            lambda r: r.forecasts("xgb", config="trees=2,depth=1,learning_rate=0.5"),
            "--validation: 6, 12",
        ),
        (lambda r: r.validate("xgb", 6, where={"dept": 1}), "Did you mean 'depth'"),
        (lambda r: r.validate("xgb", 6, where={"depth": [1, 3]}), "not fitted with depth = 3"),
        (
            lambda r: r.validate("xgb", 6, where={"depth": lambda d: d > 9}),
            "no value of depth is left",
        ),
    ],
)
def test_impossible_query_is_explained(results, ask, message):
    with pytest.raises(InputError, match=message):
        ask(results)


def test_oracle_is_scored_like_a_forecast(results):
    truth = FRAME.filter(from_month("2003-01")).rename({"true_expected_return": "forecast"})
    assert results.oracle()["r2_oos"] == pytest.approx(plain_metrics(truth)["r2_oos"], abs=1e-7)


def test_unfinished_study_shows_pending_rows_and_no_partial_metrics(tmp_path, caplog):
    run_backtest(
        study_of({"lasso": GRIDS["lasso"]}), FRAME, tmp_path, running_only(lambda tasks: tasks[1:])
    )
    results = hyperlens.load(tmp_path)
    assert "not finished" in caplog.text
    for name in ("configs", "validated"):
        assert set(results.table(name)["status", "r2_oos"].rows()) == {("pending", None)}
