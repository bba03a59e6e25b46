import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from tests.helpers import market, panel_of
from tests.panel.helpers import ONE_FIRM


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"screens": {"keep": {"code": 99}}}, "no row has it. Choose from: 35"),
        ({"industry": "code", "sic_digits": 4}, "no industry is a SIC code of 4 digits"),
        ({"risk_free": "rf"}, "typically 30.0% a month"),
        ({"risk_free": {"column": "rf", "unit": "percent"}}, "must be in their unit"),
    ],
)
def test_setting_that_cannot_be_what_was_meant_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        panel_of(market().with_columns(code=35, rf=0.3), **data)


def test_row_order_and_the_type_of_ids_change_nothing():
    data = {"industry": "industry", "derive": ["beta36", "indmom"]}
    shuffled = market().sample(fraction=1, shuffle=True, seed=1).cast({"id": pl.String})
    first, second = panel_of(market(), **data), panel_of(shuffled, **data)
    assert_frame_equal(first.frame(), second.frame(), check_exact=True)
    assert first.record.fingerprint == second.record.fingerprint


@pytest.mark.parametrize(
    ("frame", "data", "message"),
    [
        (pl.concat([ONE_FIRM, ONE_FIRM[1]]), {}, "rows 2, 5: duplicate firm-month, 1 in 2020-02"),
        (
            ONE_FIRM.with_columns(pl.col("return") * 100),
            {},
            "look like percent.*\nSet return_unit: percent",
        ),
        (ONE_FIRM, {"return_unit": "percent"}, "look like decimal"),
        (
            ONE_FIRM.with_columns(pl.Series("return", [0.1, -37, 0.1, 0.1])),
            {},
            "-37 at .* 2 .*loses more",
        ),
        (
            ONE_FIRM.with_columns(pl.Series("return", [0.1, 0.2, np.inf, 0.4])),
            {},
            "row 3, column 'return': inf is infinite",
        ),
        (
            ONE_FIRM.with_columns(x=pl.Series(["1", "2", "3", "oops"])),
            {},
            "row 4, column 'x': 'oops' is not a number",
        ),
        (
            ONE_FIRM.with_columns(id=pl.Series([1, None, 1, 1])),
            {},
            "row 2, column 'id': the id is empty",
        ),
        (
            ONE_FIRM.with_columns(id=pl.Series([1, 1, 1, None])),
            {},
            "row 4, column 'id': the id is empty",
        ),
        (
            ONE_FIRM.with_columns(pl.col("month").replace("2020-05", "2020-13")),
            {},
            "row 4.*'2020-13' is not a date",
        ),
        (ONE_FIRM.head(0), {}, "no rows of data"),
        (ONE_FIRM.drop("x"), {}, "there are no features"),
        (ONE_FIRM, {"id": "idd"}, "no column 'idd'. Did you mean 'id'"),
        (ONE_FIRM, {"features": ["return"]}, "is the return column and cannot be a feature"),
        (market(), {"features": ["true_expected_return"]}, "oracle column and cannot be a feature"),
        (ONE_FIRM, {"derive": ["mom12"]}, "Did you mean 'mom12m'"),
        (ONE_FIRM, {"derive": ["indmom"]}, "needs industries"),
        (ONE_FIRM.with_columns(mom1m=1), {"derive": ["mom1m"]}, "two columns called 'mom1m'"),
        ([1, 2], {}, "pandas or polars"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_is_refused_with_its_place(frame, data, message):
    with pytest.raises(InputError, match=message):
        panel_of(frame, **data)


def test_pandas_frame_with_periods_in_its_index_is_read_and_left_alone():
    pandas_frame = ONE_FIRM.to_pandas().assign(month=lambda t: pd.PeriodIndex(t["month"], freq="M"))
    indexed = pandas_frame.set_index(["id", "month"])
    assert_frame_equal(panel_of(indexed).frame(), panel_of(ONE_FIRM).frame())
    assert list(indexed.columns) == ["return", "x"]


def test_missing_shares_by_year_and_the_counts_of_returns_match_a_plain_count():
    frame = market().with_columns(pl.when(pl.col("month") >= "2001-07").then("c1"))
    record = panel_of(frame).record
    by_year = frame.group_by(pl.col("month").str.head(4), maintain_order=True)
    shares = by_year.agg(pl.col("c1").is_null().mean())["c1"].to_list()
    assert record.missing_by_year["c1"] == pytest.approx(shares, abs=1e-4)
    assert sum(record.return_counts) == len(frame)
    assert record.return_counts[51] == frame["return"].is_between(-0.01, 0.01, "left").sum()
