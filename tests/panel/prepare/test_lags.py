import polars as pl
import pytest

from hyperlens import InputError
from tests.helpers import panel_of
from tests.panel.helpers import MONTHS


def test_annual_value_is_used_from_its_lag_until_the_next_and_for_a_year_at_most():
    reports = {"2000-12": 1.0, "2001-06": 2.0}
    frame = pl.DataFrame(
        {"id": 1, "month": MONTHS, "return": 0.01, "bm": [reports.get(m) for m in MONTHS]}
    )
    for timing in ("contemporaneous", "lagged", "lead"):
        used = (
            panel_of(frame, timing=timing, lags="paper", scale="none")
            .frame()
            .filter(pl.col("bm") > 0)
        )
        spans = used.group_by("bm", maintain_order=True).agg(
            first=pl.min("month"), last=pl.max("month")
        )
        assert spans.rows() == [(1, "2001-06", "2001-11"), (2, "2001-12", "2002-11")]
    with pytest.raises(InputError, match="no lag for 'x'"):
        panel_of(frame.with_columns(x=1), lags="paper")


def test_lag_never_borrows_from_another_firm():
    frame = pl.DataFrame({"id": [1, 2, 2], "month": MONTHS[:3], "return": 0.01, "x": [5.0, 6, 7]})
    assert panel_of(frame, lags={"x": 1}, scale="none").frame()["x"].to_list() == [0, 0, 6]
