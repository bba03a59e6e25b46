from dataclasses import replace

import numpy as np
import pytest

from hyperlens.fitting.scoring import Scorer
from hyperlens.fitting.walk import Walk, sample_for
from hyperlens.models.protocol import Workspace
from hyperlens.models.registry import FAMILIES
from hyperlens.runner import prepare
from tests.helpers import market, study_of

ALPHAS = [*np.geomspace(1e-6, 0.01, 12).tolist(), 1.0, 2.0, 3.0]


@pytest.mark.parametrize("design", [{}, {"target": "demeaned"}, {"train_above": 30}])
def test_losses_from_moments_are_those_of_the_forecasts(design, tmp_path):
    study = study_of({"lasso": {"family": "lasso", "grid": {"alpha": ALPHAS}}})
    prepared = prepare(study | ({"design": design} if design else {}), market(), tmp_path)
    family, matrix = FAMILIES["lasso"], prepared.matrix
    split = next(split for split in prepared.plan.sources[0].splits if split.validation)
    sample = sample_for(family, split, matrix, 0)
    fit = family.fit([family.complete({"alpha": a}) for a in ALPHAS], sample, Workspace(), None)

    def losses(fit):
        scorer = Scorer(Walk(fit, sample, matrix), len(ALPHAS), sample.names, mse_only=True)
        return [outcome.validation_mse for outcome in scorer.outcomes(split)]

    by_moments = losses(replace(fit, predict=lambda features: pytest.fail("it forecast")))
    np.testing.assert_allclose(by_moments, losses(replace(fit, coefficients=None)), rtol=1e-7)
    assert by_moments[0] != by_moments[-1] == by_moments[-2] == by_moments[-3]
