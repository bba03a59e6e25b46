import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from tests.helpers import market, panel_of
from tests.panel.helpers import FRAME


def test_default_features_leave_out_text_roles_and_the_true_expected_return():
    assert panel_of(market(characteristics=3), size="size").matrix.names == (
        "volume",
        "c1",
        "c2",
        "c3",
    )


EXPECTED = panel_of(FRAME, features="c1").frame()


def test_id_and_date_are_found_by_their_content():
    frame = FRAME.select("c1", "return", Wertpapier="id", Stichtag="month").to_pandas()
    assert_frame_equal(panel_of(frame).frame(), EXPECTED)
    unnamed = frame.set_index(["Stichtag", "Wertpapier"]).rename_axis([None, None])
    assert_frame_equal(panel_of(unnamed).frame(), EXPECTED)
    with pytest.raises(InputError, match=r"data\.date: Stichtag, Bericht of data may hold"):
        panel_of(frame.assign(Bericht="1999-12-31"))


def test_date_of_a_panel_may_be_a_year_and_a_month_which_are_then_no_features():
    parts = pl.col("month").str.split_exact("-", 1).struct.rename_fields(["year", "month"])
    frame = FRAME.select("id", "return", "c1", parts.struct.unnest())
    assert_frame_equal(panel_of(frame).frame(), EXPECTED)
    assert_frame_equal(panel_of(frame, date="month").frame(), EXPECTED)


def test_row_numbers_are_neither_dates_nor_a_ticker():
    wide = FRAME.pivot("id", index="month", values="return").rename({"month": "Period"})
    rows = panel_of(wide.with_row_index("X", 1), preset="wide-returns").rows
    assert_frame_equal(rows.drop("inputs"), EXPECTED["id", "month", "return"])
