import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.helpers import panel_of
from tests.panel.helpers import FRAME, MONTHS


def rows_of(ids, months, **columns):
    return pl.DataFrame({"id": ids, "month": months, "return": 0.01, "x": 1} | columns)


def test_spellings_of_an_industry_are_one_dummy_under_the_earliest(caplog):
    spellings = [
        "Café Bars",
        "CAFÉ BARS",
        "Cafe\u0301  Bars.",
        "\uff23afé\u00a0Bars",
        "CaféBars\u200b",
    ]
    frame = rows_of(1, MONTHS[:7], i=[*spellings, spellings[1], "Cafe Bars"])
    panel = panel_of(frame, industry="i")
    assert panel.matrix.names == ("x", "i_Café Bars", "i_Cafe Bars")
    assert panel.matrix.features[:, 1].tolist() == [1] * 6 + [0]
    assert "merged: 'Café Bars' = 'CAFÉ BARS'" in caplog.text


@pytest.mark.parametrize(
    ("ids", "months", "firms"),
    [
        (["7203", "\uff17\uff12\uff10\uff13"], MONTHS[:2], 1),
        (["7203", "\uff17\uff12\uff10\uff13"], MONTHS[0], 2),
        (["TPC", "TpC"], MONTHS[:2], 2),
        (["BP", "BP."], MONTHS[:2], 2),
        (["007", "7"], MONTHS[:2], 2),
    ],
)
def test_ids_are_merged_only_if_they_look_the_same_and_share_no_month(ids, months, firms):
    record = panel_of(rows_of(ids, months)).record
    assert record.firms == firms
    assert [repr(ids[1]) in text for _, text in record.warnings] == [True] * (firms - 1)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (pl.col("id"), pl.col("id").str.zfill(6)),
        (pl.col("id").replace({"1": "01", "2": "002"}), pl.col("id")),
        ("x" + pl.col("id"), "X" + pl.col("id")),
    ],
)
def test_files_are_joined_whatever_their_zeros_or_case(tmp_path, caplog, ours, theirs):
    frame = FRAME.cast({"id": pl.String})["id", "month", "return", "c1"]
    frame.with_columns(id=theirs).drop("c1").write_csv(tmp_path / "r.csv")
    frame = frame.with_columns(id=ours)
    joined = panel_of(frame.drop("return"), returns=tmp_path / "r.csv")
    assert_frame_equal(joined.frame(), panel_of(frame).frame())
    assert "spelt differently" in caplog.text


def test_ids_that_would_collide_are_not_joined(tmp_path):
    rows_of(["1", "2", "3", "TpC", "A", "B"], MONTHS[0]).write_csv(tmp_path / "r.csv")
    frame = rows_of(["01", "001", "02", "3", "TPC", "A", "B"], MONTHS[0]).drop("return")
    panel = panel_of(frame, returns=tmp_path / "r.csv")
    assert set(panel.rows["id"]) == {"02", "3", "A", "B"}
    assert "'001' = '1', '01' = '1', 'TPC' = 'TpC'" in str(panel.record.warnings)


def test_zeros_tell_firms_apart_where_both_files_have_kept_them(tmp_path):
    rows_of(["000001", "0700"], MONTHS[0]).write_csv(tmp_path / "r.csv")
    frame = rows_of(["000001", "000700"], MONTHS[0]).drop("return")
    assert panel_of(frame, returns=tmp_path / "r.csv").rows["id"].to_list() == ["000001"]
