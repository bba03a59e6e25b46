"""Every analysis is registered, and refuses settings that cannot work."""

import pytest

from hyperlens import InputError
from hyperlens.analyses.registry import ANALYSES
from hyperlens.runner import prepare
from hyperlens.spec.analyses import Analyses
from tests.helpers import market, study_of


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


def test_every_section_of_the_study_file_has_one_analysis():
    assert [analysis.section for analysis in ANALYSES] == list(Analyses.model_fields)
