import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.panel.read.codes import find_codes
from tests.helpers import panel_of
from tests.panel.helpers import FRAME, MONTHS

HOLES = pl.int_range(pl.len()) % 19 == 3


def with_holes(column, filling, frame=FRAME):
    return frame.with_columns(pl.when(HOLES).then(filling).otherwise(column).alias(column))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
@pytest.mark.parametrize(
    ("column", "code", "unit"),
    [
        ("return", -99, "percent"),
        ("return", -999.9, "percent"),
        ("return", -6600, "percent"),
        ("return", -77, "decimal"),
        ("return", -0.9999, "decimal"),
        ("c2", -9999, "decimal"),
        ("c2", -88, "decimal"),
        ("size", -99.99, "decimal"),
    ],
)
def test_code_gives_the_panel_of_an_empty_cell(caplog, column, code, unit, dtype):
    frame = FRAME.with_columns(pl.col("return") * (100 if unit == "percent" else 1))
    coded, empty = (
        panel_of(with_holes(column, x, frame).cast({column: dtype}), return_unit=unit, size="size")
        for x in (code, None)
    )
    assert coded.record.fingerprint == empty.record.fingerprint
    assert f"being the code {code}: {len(FRAME.filter(HOLES))} in {column}" in caplog.text


def test_code_is_no_industry_no_price_and_no_macro_value(tmp_path):
    coded = with_holes("industry", pl.lit("-99"), FRAME.cast({"industry": pl.String}))
    assert "industry_-99" not in panel_of(coded, industry="industry").matrix.names
    prices = pl.DataFrame({"date": MONTHS[:4], "A": [-999, 10, 11, 22], "B": [1, 2, -999, 3]})
    rows = panel_of(prices, preset="wide-prices", timing=None).rows
    assert rows["id", "month"].rows() == [("B", "2000-02"), ("A", "2000-03"), ("A", "2000-04")]
    (tmp_path / "m.csv").write_text("month,v\n1999-12,1\n2000-01,-999\n")
    with pytest.raises(InputError, match="macro_v is unknown for the returns of 2000-02"):
        panel_of(FRAME, macro={"path": tmp_path / "m.csv", "predictors": "v"}, end="2000-02")


def test_real_values_that_look_like_codes_are_kept():
    rng = np.random.default_rng(0)
    for size in (300, 3000, 300_000):
        incomes = pl.Series(np.r_[rng.normal(0, 400, size).round(), -99, -999])
        assert find_codes(incomes)[0] == []
    returns = pl.Series(np.r_[rng.uniform(-100, 100, 3000).round(2), -99, -66, [-55] * 40])
    assert find_codes(returns, "percent")[0] == []
    assert find_codes(pl.Series([0.1, -0.99, -1.0]), "decimal") == ([], [])
    assert find_codes(pl.Series([10.0, -99]), "percent") == ([], [-99])


def test_codes_are_found_among_real_heavy_losses_and_low_values():
    losses = [-50.0] * 9 + [-92.3, -85.1, -97.0, -100.0]
    assert find_codes(pl.Series([*losses, -99.99, -99, -99, -99]), "percent")[0] == [-99, -99.99]
    assert find_codes(pl.Series([1.5, -620, -999, -999, -999])) == ([-999], [])
    assert find_codes(pl.Series([1.5, -620, -999, -999])) == ([], [-999])


def test_missing_key_replaces_the_search_for_every_column_or_for_those_named():
    frame = with_holes("c1", -999, with_holes("c2", 7))

    def shares(missing):
        record = panel_of(frame, features=["c1", "c2"], missing=missing).record
        plain = panel_of(with_holes("c1", 0, with_holes("c2", 0)), features=["c1", "c2"]).record
        return [record.missing[name] > plain.missing[name] for name in ("c1", "c2")]

    assert shares(None) == [True, False]
    assert shares([]) == [False, False]
    assert shares(7) == [False, True]
    assert shares({"c2": 7}) == [True, True]
    with pytest.raises(InputError, match=r"no column 'c22' for `missing`\. Did you mean 'c2'"):
        shares({"c22": 7})


@pytest.mark.parametrize("cell", ["-Inf", "#VALUE!", "1.#INF", "Infinity"])
def test_undefined_feature_is_missing_and_counted(caplog, cell):
    texts = with_holes("c1", pl.lit(cell), FRAME.cast({"c1": pl.String}))
    assert_frame_equal(panel_of(texts).frame(), panel_of(with_holes("c1", None)).frame())
    assert f"infinite or undefined: {len(FRAME.filter(HOLES))} in c1" in caplog.text
