"""A design's labels and fits, against plain pandas and scikit-learn."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import spearmanr
from sklearn.linear_model import Lasso, LinearRegression

from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.models.protocol import Fit
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import prepare, run_backtest
from hyperlens.schedule import Split
from hyperlens.spec.design import Training
from tests.helpers import market, running_only, study_of

TARGETS = ["return", "demeaned", "standardized", "rank"]
FEATURES = [f"c{number}" for number in range(1, 7)]
# With gaps in firms' histories, tied returns and unknown sizes.
FRAME = (
    market(firms=50, months=60)
    .filter(pl.int_range(pl.len()) % 11 > 0)
    .with_columns(
        pl.col("return").round(2),
        pl.col(FEATURES).fill_nan(None).fill_null(0.5),
        size=pl.when(pl.int_range(pl.len()) % 37 > 0).then("size"),
    )
)
DATA = {"features": FEATURES, "scale": "none", "industry": None}
TABLE = FRAME.to_pandas().assign(
    t=lambda rows: pd.factorize(rows["month"], sort=True)[0],
    **{name: lambda rows, name=name: rows[name].astype(np.float32) for name in FEATURES},
)


def labelled(first, stop, training, *, whole=True, scale=None):
    """The rows of months first to stop with their `label`, and the scale and mean of those."""
    seen = TABLE[TABLE["t"].between(first, stop - 1)]
    wide = seen.pivot(index="t", columns="id", values="return")
    ahead = wide[::-1].rolling(training.horizon, min_periods=1).mean()[::-1].round(14)
    rows = seen.join(ahead.stack().rename("label"), on=["t", "id"])
    rows = rows[rows["t"] + training.horizon <= stop] if whole else rows
    if training.train_above:
        cut = rows.groupby("t")["size"].transform("quantile", training.train_above / 100)
        rows = rows[rows["size"] >= cut]
    rows, mean = rows.sort_values(["t", "id"]), rows["label"].mean()
    scale = scale or rows.groupby("t")["label"].std(ddof=0).mean()
    if training.target == "return":
        return rows, scale, 0.0
    values = rows.groupby("t")["label"].rank() if training.target == "rank" else rows["label"]
    label = values - values.groupby(rows["t"]).transform("mean")
    if training.target != "demeaned":
        label *= scale / values.groupby(rows["t"]).transform("std", ddof=0)
    return rows.assign(label=label), scale, mean


@pytest.fixture(scope="module")
def matrix(tmp_path_factory):
    study = study_of(data=DATA) | {"design": {"horizon": 3, "train_above": 20}}
    return prepare(study, FRAME, tmp_path_factory.mktemp("labels")).matrix


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(("horizon", "train_above"), [(1, 20), (3, 0), (12, 40)])
def test_labels_equal_those_of_pandas(matrix, target, horizon, train_above):
    training, months = Training(target, horizon, train_above), matrix.months
    split = Split(months[2:30], months[30:36], months[36:48], training)
    sample = sample_for(FAMILIES["xgboost"], split, matrix, 0)
    train, scale, mean = labelled(2, 30, training)
    validation, _, _ = labelled(30, 36, training, whole=False, scale=scale)
    for rows, expected in ((sample.train, train), (sample.validation, validation)):
        np.testing.assert_allclose(rows.returns, expected["label"], atol=1e-12)
        np.testing.assert_array_equal(rows.features, expected[FEATURES])
        np.testing.assert_array_equal(np.diff(rows.starts), expected.groupby("t").size())
        assert not rows.features.flags.writeable
        assert not rows.returns.flags.writeable
    assert sample.offset == pytest.approx(mean, abs=1e-15)


def test_online_fit_is_shown_a_month_only_once_its_labels_have_ended(matrix):
    months, shown, training = matrix.months, [], Training("rank", 3, 20)
    split = Split(months[:30], months[30:30], months[30:42], training)
    sample = sample_for(FAMILIES["online"], split, matrix, 0)
    fit = Fit(lambda features: np.zeros((1, len(features)), np.float32), learn=shown.append)
    walk = Walk(fit, sample, matrix)
    forecast = walk.fit.predict(walk.features(months[30:31]))
    expected, _, mean = labelled(0, 30, training)
    assert [rows.months for rows in shown] == [months[t : t + 1] for t in range(28)]
    np.testing.assert_allclose(shown[-1].returns, expected.query("t == 27")["label"], atol=1e-12)
    np.testing.assert_allclose(forecast, mean, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_ols_under_each_design_equals_scikit_learn(tmp_path, target):
    design = {"target": target, "horizon": [1, 6], "window": ["expanding", 24]}
    study = study_of(data=DATA) | {"design": design | {"train_above": [0, 30]}}
    results = run_backtest(study, FRAME, tmp_path)
    assert len(results.table("configs")) == 8
    for row in results.table("configs").iter_rows(named=True):
        training, expected = Training(target, row["horizon"], row["train_above"]), []
        of_mean = zero = 0
        for refit in (36, 48):
            first = 0 if row["window"] == "expanding" else refit - 24
            train, _, mean = labelled(first, refit, training)
            test = TABLE[TABLE["t"].between(refit, refit + 11)].sort_values(["t", "id"])
            fitted = LinearRegression().fit(train[FEATURES].astype(float), train["label"])
            expected += list(fitted.predict(test[FEATURES].astype(float)) + mean)
            pooled = TABLE[TABLE["t"].between(first, refit - 1)]["return"].mean()
            of_mean += (pooled * (2 * test.groupby("t")["return"].mean() - pooled)).sum()
            zero += (test["return"] ** 2).groupby(test["t"]).mean().sum()
        chosen = {key: row[key] for key in ("horizon", "window", "train_above")}
        forecasts = results.forecasts("ols", design=chosen)["forecast"]
        np.testing.assert_allclose(forecasts, expected, atol=2e-7)
        assert row["r2_from_mean"] == pytest.approx(of_mean / zero)


def test_each_criterion_is_measured_on_one_month_returns_of_the_kept_rows(tmp_path):
    alphas, training = [1e-5, 3e-4, 1e-3, 3e-3, 1], Training("rank", 3, 20)
    models = {"m": {"family": "lasso", "grid": {"alpha": alphas, "intercept": "free"}}}
    design = vars(training) | {"select_by": ["mse", "selection", "rank_ic"]}
    selected = run_backtest(
        study_of(models, DATA, refit_every=6) | {"design": design}, FRAME, tmp_path
    ).table("selected")
    for place, refit in enumerate(range(36, 60, 6)):
        train, _, mean = labelled(0, refit - 6, training)
        held, _, _ = labelled(refit - 6, refit, Training(train_above=20))
        scores = {"mse": [], "selection": [], "rank_ic": []}
        for alpha in alphas:
            lasso = Lasso(alpha, tol=1e-12).fit(train[FEATURES].astype(float), train["label"])
            held["f"] = lasso.predict(held[FEATURES].astype(float)) + mean
            months = [(m["return"], m["f"]) for _, m in held.groupby("t")]
            scores["mse"].append(((held["return"] - held["f"]) ** 2).mean())
            scores["selection"].append(np.mean([np.var(r) - np.var(r - f) for r, f in months]))
            ranks = [spearmanr(r, f)[0] if np.ptp(f) else 0 for r, f in months]
            scores["rank_ic"].append(np.mean(ranks))
        for criterion, values in scores.items():
            row = selected.filter(select_by=criterion).row(place, named=True)
            best = np.argmin(values) if criterion == "mse" else np.argmax(np.round(values, 12))
            assert row["alpha"] == alphas[best]
            for name, by_alpha in scores.items():
                assert row[f"validation_{name}"] == pytest.approx(by_alpha[best], 1e-3, 1e-8)
    assert selected.group_by("refit").agg(pl.n_unique("alpha"))["alpha"].max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("boosting", ["auto", "library"])
def test_targets_that_share_bins_give_what_each_gives_alone(tmp_path, boosting):
    models = {
        "forest": {"family": "forest", "grid": {"trees": 5, "depth": [1, 3]}},
        "xgb": {"family": "xgboost", "grid": {"trees": 10, "loss": ["mse", "huber"]}},
    }
    study = study_of(models) | {"resources": {"boosting": boosting}}
    both = study | {"design": {"target": ["return", "rank"], "train_above": [0, 20]}}
    tasks = prepare(both, FRAME, tmp_path / "both").missing()
    assert {len({job.split.training for job in task.jobs}) for task in tasks} == {2}
    together = run_backtest(both, FRAME, tmp_path / "both").table("configs")
    split = run_backtest(
        both,
        FRAME,
        tmp_path / "split",
        running_only(lambda tasks: [h for task in tasks for h in task.halves() or [task]]),
    )
    assert split.table("configs").equals(together)
    for target, above in (("return", 20), ("rank", 0)):
        design = {"target": target, "train_above": above}
        alone = run_backtest(study | {"design": design}, FRAME, tmp_path / target).table("configs")
        assert together.filter(**design).equals(alone)
