import datetime

import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.runner import run_backtest
from tests.helpers import market, panel_of, study_of

MARKET = market(firms=40, signal=1)["id", "month", "return", "c1"]
ROW, RETURN, MONTH = pl.int_range(pl.len()), pl.col("return"), pl.col("month")
SURVIVORS = MARKET.filter((MONTH.max() == "2004-12").over("id"))
FIRM = SURVIVORS["id"][0]


def changed(column, where, value):
    return MARKET.with_columns(pl.when(where).then(value).otherwise(column).alias(column))


def years_later(years):
    return MONTH.str.to_date("%Y-%m").dt.offset_by(f"{years}y").dt.strftime("%Y-%m")


@pytest.mark.parametrize(
    ("kind", "frame", "message"),
    [
        ("level", changed("return", pl.col("id") == FIRM, 2 + ROW / 1e4), rf"levels.*{FIRM} \(21"),
        ("total_losses", changed("return", ROW % 97 == 0, -0.97 - ROW / 1e5), "near -100% though"),
        ("repeated_value", changed("return", ROW % 97 == 0, 7.0), "One value.*700% for"),
        ("repeated_value", changed("return", ROW == 5, 9.99), "for 1 return, such as 999%"),
        ("future_dates", MARKET.with_columns(years_later(100)), "2104-12, which is in the future"),
        ("holes", changed("month", ROW == 5, pl.lit("1900-01")), "1900-02 to 1999-12"),
        ("holes", MARKET.filter(MONTH.str.contains("(03|06|09|12)$")), "38 months.*monthly"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_make_results_wrong_stops_the_run_until_it_is_allowed(kind, frame, message):
    with pytest.raises(InputError, match=rf"(?s){message}.*data\.allow: \[{kind}\]"):
        panel_of(frame)
    assert kind in dict(panel_of(frame, allow=kind).record.warnings)


@pytest.mark.parametrize(
    ("kind", "frame", "message"),
    [
        ("level", changed("return", pl.col("id") == FIRM, 0.004 + ROW / 1e6), f"negative: {FIRM}."),
        (
            "total_losses",
            changed("return", (MONTH.max().over("id") == MONTH) & (MONTH < "2004"), -1),
            "-100%",
        ),
        ("total_losses", changed("return", ROW == 5, -1.3), "logarithms"),
        ("repeated_value", changed("return", ROW % 5 == 0, 0), "exactly 0%"),
        ("repeated_value", changed("return", ROW % 50 == 0, -0.09), "exactly -9%"),
        ("repeated_value", changed("c1", ROW % 97 == 0, 9999), "9999 in c1"),
        (
            "future_dates",
            MARKET.with_columns(years_later(datetime.date.today().year - 2002)),
            "future",
        ),
        ("holes", MARKET.filter(MONTH != "2002-06"), "1 month: 2002-06."),
        ("lost_firms", MARKET.filter((MONTH != "2002-06") | (ROW % 4 == 0)), "vanish in 2002-06"),
        ("lost_rows", changed("return", ROW % 4 == 0, None), "25% of the rows find no return"),
        ("survivors", SURVIVORS, "survivorship"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_casts_doubt_is_a_warning(kind, frame, message):
    ((found, text),) = panel_of(frame).record.warnings
    assert (found, message in text) == (kind, True)


@pytest.mark.parametrize("seed", range(4))
def test_ordinary_markets_raise_nothing(seed):
    frame = market(firms=(30, 300)[seed % 2], signal=seed, seed=seed)
    rounded = frame.with_columns(RETURN.round(2 + seed))
    assert panel_of(rounded, industry="industry", size="size").record.warnings == []


def test_join_warns_at_a_fifth_lost_and_stops_if_both_files_lose_half(tmp_path):
    def warnings(returns):
        returns.write_csv(tmp_path / "r.csv")
        return panel_of(MARKET.drop("return"), returns=tmp_path / "r.csv").record.warnings

    assert warnings(MARKET.filter(MONTH >= "2003-06")) == []
    assert "25% of the rows find no return" in str(warnings(MARKET.filter(ROW % 4 > 0)))
    assert "75% of the rows find no return" in str(warnings(MARKET.filter(ROW % 4 == 0)))
    with pytest.raises(InputError, match=r"(?s)75% of the rows.*allow: \[lost_rows\]"):
        warnings(changed("id", ROW % 4 > 0, pl.col("id") + 1000))


def test_excluded_id_enters_no_derived_feature():
    frame, data = changed("return", pl.col("id") == FIRM, 3 + ROW / 1e4), {"derive": "beta36"}
    without = panel_of(frame, exclude_ids=FIRM, **data)
    assert without.frame().equals(panel_of(MARKET.filter(pl.col("id") != FIRM), **data).frame())
    with pytest.raises(InputError, match="no firm has the id 'SPX'"):
        panel_of(frame, exclude_ids="SPX")


@pytest.mark.parametrize("unit", ["decimal", "percent"])
def test_gross_returns_are_refused_in_either_unit(unit):
    with pytest.raises(InputError, match="like gross returns"):
        panel_of(MARKET.with_columns(RETURN + 1), return_unit=unit)


def test_doubts_about_the_data_are_among_the_studys_warnings(tmp_path):
    study = study_of(data={"industry": None, "size": None})
    warnings = run_backtest(study, SURVIVORS, tmp_path).table("warnings")
    assert warnings.row(0)[:2] == ("all", "survivors")
