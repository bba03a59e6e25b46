import polars as pl
import pytest

from hyperlens import InputError
from tests.helpers import market, panel_of


def test_screens_use_what_was_known_and_count_every_row():
    frame = market().with_columns(price=pl.col("size") / 50)
    screens = {"min_price": 4, "min_size_percentile": 25}
    panel = panel_of(frame, timing="lead", size="size", price="price", screens=screens)
    pandas_frame = frame.to_pandas()
    large = pandas_frame[
        pandas_frame["size"] >= pandas_frame.groupby("month")["size"].transform("quantile", 0.25)
    ]
    expected = large.query("price >= 4")
    assert panel.rows["size"].to_list() == expected["size"].tolist()
    assert list(panel.record.dropped.values()) == [
        len(frame) - len(large),
        len(large) - len(expected),
    ]
    with pytest.raises(InputError, match=r"no price column. Name it as data\.price"):
        panel_of(frame, size="size", screens=screens)


def test_complete_history_is_flagged_as_look_ahead(caplog):
    rows = panel_of(market(), screens={"complete_history": True}).rows
    assert set(rows["id"].value_counts()["count"]) == {60}
    assert "LOOK-AHEAD" in caplog.text


@pytest.mark.parametrize("value", [True, 1, "TRUE"])
def test_flags_can_be_kept_however_they_are_spelt(value):
    frame = market().with_columns(flag=pl.col("id") % 2 == 0)
    assert set(panel_of(frame, screens={"keep": {"flag": value}}).rows["id"] % 2) == {0}


def test_observed_characteristics_are_counted_as_known_at_the_time():
    values = {"a": [1, None, 3, 4], "b": [1, 2, None, 4], "c": [None, None, 3, 4]}
    months = ["2020-01", "2020-02", "2020-03", "2020-04"]
    frame = pl.DataFrame({"id": 1, "month": months, "return": 0.1} | values)
    panel = panel_of(frame, timing="contemporaneous", derive="mom1m", screens={"min_observed": 2})
    assert panel.rows["month"].to_list() == ["2020-02", "2020-04"]
    assert panel.record.dropped["fewer than 2 characteristics are observed"] == 1
    with pytest.raises(InputError, match="has only 3 characteristics"):
        panel_of(frame, screens={"min_observed": 4})
