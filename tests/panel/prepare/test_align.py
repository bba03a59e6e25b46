import pytest

from hyperlens import InputError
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


def test_file_of_returns_that_are_named_as_next_months_needs_a_timing(tmp_path):
    ONE_FIRM.select("id", "month", FwdRet="return").write_csv(tmp_path / "r.csv")
    returns = {"path": tmp_path / "r.csv", "return": "FwdRet"}

    def pairs(**timing):
        data = {"returns": returns | timing, "timing": "contemporaneous", "scale": "none"}
        return panel_of(ONE_FIRM.drop("return"), **data).frame()["x", "return"].rows()

    assert pairs(timing="lead") == [(10, 0.01), (20, 0.02), (40, 0.04), (50, 0.05)]
    assert pairs(timing="contemporaneous") == [(10, 0.02), (40, 0.05)]
    with pytest.raises(InputError, match=r"data\.returns\.timing: by its name, 'FwdRet' is next"):
        pairs()
