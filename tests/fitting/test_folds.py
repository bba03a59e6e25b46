"""K-fold validation against scikit-learn, and against a changed future."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import PredefinedSplit

from hyperlens import InputError
from hyperlens.engine.estimate import Calibration
from hyperlens.fitting.folds import fold_sample
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import prepare, run_backtest, run_prediction
from tests.helpers import fit, from_month, market, panel_of, study_of
from tests.models.test_contract import VARIANTS, with_another_future
from tests.prediction.helpers import before

FRAME = market(firms=30, months=48)
RIDGE = {"m": {"family": "ridge", "grid": {"alpha": [0.01, 10], "intercept": "free"}}}


@pytest.mark.slow
@pytest.mark.parametrize("months", [12, 36])
def test_losses_equal_scikit_learns_on_blocks_of_months(months, tmp_path):
    study = study_of(RIDGE, validation=months, folds=3, test_end="2003-03")
    results = run_backtest(study, FRAME, tmp_path)
    past = panel_of(FRAME, industry="industry", size="size").frame().filter(~from_month("2003-01"))
    age = past["month"].rank("dense").to_numpy().astype(int) - 1 - (36 - months)
    folds = np.where(age < 0, -1, age // (months // 3))
    x, y = past.drop("id", "month", "return").to_numpy().astype(float), past["return"].to_numpy()
    losses = []
    for alpha in (0.01, 10):
        errors = [
            y[judged] - Ridge(alpha * len(rest)).fit(x[rest], y[rest]).predict(x[judged])
            for rest, judged in PredefinedSplit(folds).split()
        ]
        losses.append(np.mean(np.concatenate(errors) ** 2))
    chosen = results.table("selected").row(0, named=True)
    assert chosen["alpha"] == (0.01, 10)[np.argmin(losses)]
    assert chosen["validation_mse"] == pytest.approx(min(losses), rel=1e-6)
    plain = run_backtest(study_of(RIDGE, test_end="2003-03"), FRAME, tmp_path)
    assert plain.forecasts("m", config={"alpha": chosen["alpha"]}).equals(
        results.forecasts("m", validation=months)
    )


def test_a_family_that_stops_early_forecasts_by_the_mean_of_its_folds(tmp_path):
    values = {"trees": 9, "learning_rate": 0.2}
    study = study_of({"m": {"family": "xgboost", "grid": values}}, validation=36, folds=2)
    prepared = prepare(study | {"explain": {"models": "m"}}, FRAME, tmp_path)
    (split,), matrix = prepared.plan.fitted[0].splits, prepared.matrix
    samples = [fold_sample(FAMILIES["xgboost"], split, block, matrix, 0) for block in split.blocks]
    assert [len(s.train.returns) for s in samples] == [
        len(s.validation.returns) for s in samples[::-1]
    ]
    each = [
        fit("xgboost", s, values).predict(matrix.features[matrix.rows(split.test)]) for s in samples
    ]
    results = run_backtest(study | {"explain": {"models": "m"}}, FRAME, tmp_path)
    np.testing.assert_allclose(
        results.forecasts("m")["forecast"], np.mean(each, axis=0)[0], atol=1e-8
    )
    assert results.table("feature_importance")["r2_loss"].abs().max() > 0
    assert Calibration(matrix).seconds(prepare(study, FRAME, tmp_path / "new").missing()[0]) > 0
    live = run_prediction(study, before("2003-04", FRAME), tmp_path / "live")
    assert live["forecast"].equals(results.forecasts("m").filter(month="2003-04")["forecast"])


def test_no_training_label_reaches_into_the_block(tmp_path):
    study = study_of(RIDGE, validation=36, folds=3) | {"design": {"horizon": 3, "target": "rank"}}
    inside = pl.col("month").str.starts_with("2001")
    labels = []
    for frame in (
        FRAME,
        FRAME.with_columns(
            pl.when(inside).then(0.3 - pl.col("return")).otherwise("return").alias("return")
        ),
    ):
        prepared = prepare(study, frame, tmp_path)
        split = prepared.plan.fitted[0].splits[1]
        sample = fold_sample(FAMILIES["ridge"], split, split.blocks[1], prepared.matrix, 0)
        labels.append(np.append(sample.train.returns, sample.offset))
    np.testing.assert_array_equal(*labels)
    assert len(list(sample.train.by_month())) == 2 * (12 - 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(name for name in FAMILIES if name != "online"), "search"])
def test_changing_the_future_leaves_past_forecasts_unchanged(name, tmp_path):
    if name == "search":
        model = {
            "family": "ridge",
            "search": {"trials": 4, "space": {"alpha": {"low": 0.0, "high": 1}}},
        }
    else:
        model = {"family": name, "grid": VARIANTS[name][0]}
    study = study_of({"m": model}, validation=12, folds=2, test_end="2003-01")
    first, second = (
        run_backtest(study, frame, tmp_path / str(index))
        for index, frame in enumerate((FRAME, with_another_future(FRAME, 1)))
    )
    assert first.table("validated")["status"][0] == "ok"
    assert_frame_equal(first.table("selected"), second.table("selected"), check_exact=True)
    assert first.forecasts("m")["forecast"].equals(second.forecasts("m")["forecast"])


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (study_of(folds=7), "6 validation months make no 7 folds"),
        (study_of(validation=37, folds=2), "Use at most 36"),
        (study_of({"m": {"family": "online"}}, folds=2), "learns month by month"),
        (
            study_of({"m": {"family": "network"}}, folds=2) | {"intervals": {"models": "m"}},
            "Keep one",
        ),
    ],
)
def test_folds_that_cannot_be_made_are_refused(study, words, tmp_path):
    with pytest.raises(InputError, match=words):
        prepare(study, FRAME, tmp_path)
