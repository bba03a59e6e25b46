import pytest

from tests.helpers import panel_of
from tests.panel.helpers import ONE_FIRM


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        (
            "lagged",
            [
                ("2020-01", 0.01, 10),
                ("2020-02", 0.02, 20),
                ("2020-04", 0.04, 40),
                ("2020-05", 0.05, 50),
            ],
        ),
        (
            "lead",
            [
                ("2020-02", 0.01, 10),
                ("2020-03", 0.02, 20),
                ("2020-05", 0.04, 40),
                ("2020-06", 0.05, 50),
            ],
        ),
        ("contemporaneous", [("2020-02", 0.02, 10), ("2020-05", 0.05, 40)]),
    ],
)
def test_timing_pairs_features_with_the_return_they_predict(timing, expected):
    assert panel_of(ONE_FIRM, timing=timing, scale="none").frame().drop("id").rows() == expected
