"""The sentences that the questions open with, on noise and on a planted signal."""

import pytest

from hyperlens.runner import run_backtest
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.pages.answers import answer_to
from hyperlens_dashboards.pages.protocol import Question
from hyperlens_dashboards.pages.scorecard import evidence_of_skill
from tests.helpers import market, study_of

LASSO = {"m": {"family": "lasso", "grid": {"alpha": [1e-5, 0.001, 0.01]}}}


@pytest.mark.parametrize("signal", [0, 10])
def test_a_hyperparameter_is_said_to_matter_only_where_there_is_skill(tmp_path, signal):
    study = ShownStudy(run_backtest(study_of(LASSO), market(signal=signal, months=72), tmp_path))
    text = answer_to(Question.MATTERS, study).text
    assert ("alpha in m" in text, "No skill was found" in text) == (signal > 0, signal == 0)
    for question in (Question.DELIVERED, Question.TRADABLE):
        assert answer_to(question, study).skill == ("yes" if signal else "no")


def test_the_scorecard_names_the_quantiles_that_its_sharpe_ratio_is_of(tmp_path):
    study = study_of(LASSO) | {"portfolios": {"quantiles": 5}}
    parts = evidence_of_skill(ShownStudy(run_backtest(study, market(), tmp_path)))
    (table,) = (part for part in parts if part.title == "What each pick delivered")
    assert "equal-weighted quintiles" in table.scope
