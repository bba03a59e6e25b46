import numpy as np
import pytest
from xgboost import XGBRegressor

from tests.helpers import fit, market, sample_of


@pytest.mark.parametrize("loss", ["mse", "huber"])
def test_each_prefix_matches_a_lone_library_fit(loss):
    sample, features, _ = sample_of(market(firms=150, signal=5))
    train, validation = sample.train, sample.validation
    threshold = np.percentile(np.abs(train.returns), 99.9)

    def huber(actual, fitted):
        return np.clip(fitted - actual, -threshold, threshold), np.ones(len(actual))

    shared = {
        "depth": 3,
        "learning_rate": 0.2,
        "subsample": 0.7,
        "colsample": 0.8,
        "l1": 0.1,
        "loss": loss,
    }
    fitted = fit("xgboost", sample, *(shared | {"trees": trees} for trees in (1, 4, 200)))
    for index, trees in enumerate((1, 4, 200)):
        lone = XGBRegressor(
            n_estimators=trees,
            max_depth=3,
            learning_rate=0.2,
            subsample=0.7,
            colsample_bytree=0.8,
            reg_alpha=0.1,
            objective=huber if loss == "huber" else "reg:squarederror",
            base_score=train.returns.mean(),
            early_stopping_rounds=5,
            random_state=sample.seed,
            n_jobs=1,
        ).fit(
            train.features,
            train.returns,
            eval_set=[(validation.features, validation.returns)],
            verbose=False,
        )
        np.testing.assert_allclose(
            fitted.predict(features)[index], lone.predict(features), atol=1e-7
        )
        assert fitted.notes[index]["best_step"] == lone.best_iteration + 1
        assert fitted.validation_mse[index] == pytest.approx(lone.best_score**2, rel=1e-6)
    assert 4 < fitted.notes[2]["best_step"] < 195
