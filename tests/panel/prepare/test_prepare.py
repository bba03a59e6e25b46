import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hyperlens import InputError
from hyperlens.panel.prepare.derive import FORMULAS
from tests.helpers import market, panel_of

# Firm 1 skips March.
TIMED = pl.DataFrame(
    {
        "id": [1, 1, 1, 1],
        "month": ["2020-01", "2020-02", "2020-04", "2020-05"],
        "return": [0.01, 0.02, 0.04, 0.05],
        "x": [10.0, 20.0, 40.0, 50.0],
    }
)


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
    assert panel_of(TIMED, timing=timing, scale="none").frame().drop("id").rows() == expected


def test_derived_features_use_returns_whose_own_row_was_dropped():
    frame = panel_of(TIMED, timing="contemporaneous", scale="none", derive=["mom1m"]).frame()
    assert frame["mom1m"].to_list() == pytest.approx([0.01, 0.04])


def test_rank_scaling_equals_pandas_after_rows_without_a_return_are_dropped():
    frame = market().with_columns(
        pl.col("c1").round(0), pl.when(pl.col("id") % 7 > 0).then(pl.col("return"))
    )
    plain = frame.drop_nulls("return").to_pandas()
    by_month = plain.groupby("month")[["c1", "c6"]]
    expected = (2 * by_month.rank() / (by_month.transform("count") + 1) - 1).fillna(0)
    np.testing.assert_allclose(
        panel_of(frame, features=["c1", "c6"]).matrix.features, expected, atol=1e-7
    )


def test_unscaled_features_are_filled_with_their_months_median():
    plain = market().to_pandas()
    expected = plain["c6"].fillna(plain.groupby("month")["c6"].transform("median"))
    found = panel_of(market(), features=["c6"], scale="none").matrix.features[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_derived_features_equal_rolling_windows_in_pandas():
    frame = market(firms=25, months=80)
    frame = frame.filter(pl.Series(np.random.default_rng(0).random(len(frame)) > 0.25))
    long = frame.to_pandas().set_index(["month", "id"])
    wide = long["return"].unstack()

    def window(oldest, newest, table=wide):
        length = oldest - newest + 1
        return table.shift(newest).rolling(length, min_periods=-(-2 * length // 3))

    def compounded(oldest, newest):
        return np.expm1(window(oldest, newest, np.log1p(wide)).sum())

    index = wide.mul(0).add(wide.mean(axis=1), axis=0)
    expected = {
        "mom1m": wide.shift(1),
        "mom6m": compounded(6, 2),
        "mom12m": compounded(12, 2),
        "mom36m": compounded(36, 13),
        "chmom": compounded(6, 1) - compounded(12, 7),
        "season": wide.shift(12),
        "retvol12": window(12, 1).std(),
        "maxret12": window(12, 1).max(),
        "skew36": window(36, 1).skew(),
        "beta36": window(36, 1).cov(index.shift(1)) / window(36, 1, index).var(),
    }
    table = pd.DataFrame({name: t.stack() for name, t in expected.items()}).reindex(long.index)
    table["indmom"] = (
        table["mom12m"]
        .groupby([long.index.get_level_values(0), long["industry"]])
        .transform("mean")
    )
    table = table.fillna(table.groupby("month").transform("median")).fillna(0)
    panel = panel_of(frame, features=[], derive=list(FORMULAS), industry="industry", scale="none")
    np.testing.assert_allclose(panel.frame()[list(FORMULAS)], table[list(FORMULAS)], atol=2e-6)


def test_industry_dummies_are_unranked_and_all_zero_where_missing():
    frame = TIMED.with_columns(sector=pl.Series(["Oil", None, "Gas", "NA"]))
    dummies = panel_of(frame, industry="sector").frame().drop("id", "month", "return", "x")
    assert dummies.to_dict(as_series=False) == {
        "sector_Oil": [1, 0, 0, 0],
        "sector_Gas": [0, 0, 1, 0],
    }


def test_window_is_a_view_of_one_read_only_float32_matrix():
    matrix = panel_of(market()).matrix
    window = matrix.features[matrix.rows(matrix.months[3:9])]
    assert (window.dtype, window.flags.writeable) == (np.float32, False)
    assert np.shares_memory(window, matrix.features)


def test_row_order_and_the_type_of_ids_change_nothing():
    data = {"industry": "industry", "derive": ["beta36", "indmom"]}
    shuffled = market().sample(fraction=1, shuffle=True, seed=1).cast({"id": pl.String})
    first, second = panel_of(market(), **data), panel_of(shuffled, **data)
    assert_frame_equal(first.frame(), second.frame(), check_exact=True)
    assert first.record.fingerprint == second.record.fingerprint


def test_default_features_leave_out_text_roles_and_the_true_expected_return():
    assert panel_of(market(characteristics=3), size="size").matrix.names == (
        "volume",
        "c1",
        "c2",
        "c3",
    )


@pytest.mark.parametrize(
    ("frame", "data", "message"),
    [
        (pl.concat([TIMED, TIMED[1]]), {}, "rows 2, 5: duplicate firm-month, 1 in 2020-02"),
        (
            TIMED.with_columns(pl.col("return") * 100),
            {},
            "look like percent.*\nSet return_unit: percent",
        ),
        (TIMED, {"return_unit": "percent"}, "look like decimal"),
        (
            TIMED.with_columns(pl.Series("return", [0.1, -99, 0.1, 0.1])),
            {},
            "-99 at .* 2 .*loses more",
        ),
        (
            TIMED.with_columns(x=pl.Series([1, 2, np.inf, 4.0], strict=False)),
            {},
            "row 3, column 'x': inf is infinite",
        ),
        (
            TIMED.with_columns(x=pl.Series(["1", "2", "3", "oops"])),
            {},
            "row 4, column 'x': 'oops' is not a number",
        ),
        (
            TIMED.with_columns(id=pl.Series([1, None, 1, 1])),
            {},
            "row 2, column 'id': the id is empty",
        ),
        (
            TIMED.with_columns(id=pl.Series([1, 1, 1, None])),
            {},
            "row 4, column 'id': the id is empty",
        ),
        (
            TIMED.with_columns(pl.col("month").replace("2020-05", "2020-13")),
            {},
            "row 4.*'2020-13' is not a date",
        ),
        (TIMED.head(0), {}, "no rows of data"),
        (TIMED.drop("x"), {}, "there are no features"),
        (TIMED, {"id": "idd"}, "no column 'idd'. Did you mean 'id'"),
        (TIMED, {"features": ["return"]}, "is the return column and cannot be a feature"),
        (market(), {"features": ["true_expected_return"]}, "oracle column and cannot be a feature"),
        (TIMED, {"derive": ["mom12"]}, "Did you mean 'mom12m'"),
        (TIMED, {"derive": ["indmom"]}, "needs industries"),
        (TIMED.with_columns(mom1m=1), {"derive": ["mom1m"]}, "two columns called 'mom1m'"),
        ([1, 2], {}, "pandas or polars"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_is_refused_with_its_place(frame, data, message):
    with pytest.raises(InputError, match=message):
        panel_of(frame, **data)


def test_pandas_frame_with_periods_in_its_index_is_read_and_left_alone():
    plain = TIMED.to_pandas().assign(month=lambda t: pd.PeriodIndex(t["month"], freq="M"))
    indexed = plain.set_index(["id", "month"])
    assert_frame_equal(panel_of(indexed).frame(), panel_of(TIMED).frame())
    assert list(indexed.columns) == ["return", "x"]
