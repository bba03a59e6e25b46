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


@pytest.mark.parametrize(
    ("lags", "first"), [({}, 12), ({"publication_lag": 5}, 16), ({"lags": {"bm": 3}}, 14)]
)
def test_annual_file_stands_until_its_next_report_and_a_year_at_most(tmp_path, lags, first):
    pl.DataFrame({"id": 1, "month": MONTHS, "return": 0.01}).write_csv(tmp_path / "r.csv")
    reports = pl.DataFrame({"id": 1, "year": [2000, 2001, 2002], "bm": [1, 2, 3], "i": [*"aab"]})
    data = {"timing": "contemporaneous", "industry": "i", "scale": "none"} | lags
    panel = panel_of(reports, returns=tmp_path / "r.csv", **data)
    expected = [(month, 1 + index // 12) for index, month in enumerate(MONTHS[first : first + 36])]
    assert panel.frame()["month", "bm"].rows() == expected
    assert panel.frame().filter(i_b=1)["month"][0] == ("2003-05" if first == 16 else "2003-01")
    record = panel.record
    assert record.rows_read + record.rows_added - sum(record.dropped.values()) == 36
    assert [kind for kind, _ in record.warnings] == ["publication_lag"] * (not lags)


def test_quarterly_column_of_a_monthly_file_is_warned_of_until_it_has_a_lag():
    frame = pl.DataFrame({"id": 1, "month": MONTHS, "return": 0.01, "roa": [None, None, 1.0] * 20})
    assert "`lags: {roa: 4}`" in str(panel_of(frame).record.warnings)
    assert not panel_of(frame, lags={"roa": 4}).record.warnings


@pytest.mark.parametrize("dates", ["1999Q3 1999Q4 2000Q1", "1999-07-01 1999-10-01 2000-01-01"])
def test_quarterly_macro_value_stands_from_its_lag_after_the_quarter(tmp_path, dates):
    pl.DataFrame({"period": dates.split(), "gdp": [3, 4, 1]}).write_csv(tmp_path / "m.csv")
    frame = pl.DataFrame({"id": 1, "month": MONTHS[:7], "return": 0.01})
    macro = {"path": tmp_path / "m.csv", "predictors": "gdp", "publication_lag": 2}
    assert panel_of(frame, macro=macro).frame()["macro_gdp"].to_list() == [3, 4, 4, 4, 1, 1, 1]


def test_fiscal_periods_are_never_guessed_to_be_dates_and_are_warned_of_when_named():
    frame = pl.DataFrame({"id": 1, "fyearq": 2000, "fqtr": [1, 2], "return": 0.01, "x": 1})
    with pytest.raises(InputError, match="may hold the dates"):
        panel_of(frame)
    assert "fiscal periods" in str(panel_of(frame, date=["fyearq", "fqtr"]).record.warnings)


def test_size_that_is_a_feature_in_another_spelling_is_lagged_once():
    frame = pl.DataFrame({"id": 1, "month": MONTHS[:5], "return": 0.01, "cap": range(1, 6)})
    panel = panel_of(frame, size="cap", features=["Cap"], publication_lag=2)
    assert panel.rows["size"].to_list() == [None, None, 1, 2, 3]
