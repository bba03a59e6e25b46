import pandas as pd
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.read.dates import DateError, parse_dates
from tests.helpers import panel_of


def months(texts, *options):
    return [f"{day:%Y-%m}" for day in parse_dates(texts, *options)]


@pytest.mark.parametrize(
    "text",
    [
        *("202001", "20200131", "2020-01", "2020-1", "2020/01/31", "2020-01-31", "202001.0"),
        *("2020-01-31 00:00:00", "2020-01-31T23:00:00-05:00", "31JAN2020", "31JAN2020:00:00:00"),
        *("2020m1", "2020M01", "Jan 2020", "Jan-20", "January 31, 2020", "31-Jan-20", "01/2020"),
        *("31/01/2020", "1/31/2020", "31.01.2020", "1/31/20 12:00 AM", "43861", "43861.0"),
        *("2020年1月", "2020년 1월 31일", "1580428800", "1580428800000", "Jan 31, 20"),
    ],
)
def test_spelling_of_january_2020(text):
    assert parse_dates([text])[0].strftime("%Y-%m") == "2020-01"


def test_column_settles_the_order_of_day_and_month():
    assert parse_dates(["01/02/2020", "13/03/2020"])[0].month == 2
    assert parse_dates(["01/02/2020", "03/13/2020"])[0].month == 1
    assert [d.month for d in parse_dates([f"01/{m:02d}/2020" for m in range(1, 13)])] == list(
        range(1, 13)
    )


@pytest.mark.parametrize(
    ("text", "date_format", "month"),
    [
        ("01/02/2020", "%d/%m/%Y", "2020-02"),
        ("21945", "sas", "2020-01"),
        ("18292", "r", "2020-01"),
        ("720", "stata", "2020-01"),
    ],
)
def test_ambiguous_date_names_the_key_that_settles_it(text, date_format, month):
    with pytest.raises(DateError, match=r"data\.date_format"):
        parse_dates([text])
    assert parse_dates([text], date_format)[0].strftime("%Y-%m") == month


def test_quarter_or_year_is_dated_at_its_end():
    assert months(["2020Q1", "2020-q2", "Q3 2020"]) == ["2020-03", "2020-06", "2020-09"]
    assert months(["2019", "2020"]) == months(["2019", "2020"], "%Y") == ["2019-12", "2020-12"]


@pytest.mark.parametrize(
    "years", [(1931, 1958), (1926, 2020), (1963, 1971), (2001, 2019), (1926, 2025)]
)
@pytest.mark.parametrize(("spelling", "named"), [("%b-%y", False), ("%y|%m", True)])
def test_two_digit_years_stay_together_and_in_the_past(caplog, years, spelling, named):
    stamps = pd.period_range(f"{years[0]}-01", f"{years[1]}-12", freq="M")
    read = months(list(stamps.strftime(spelling)), spelling if named else None)
    assert read == list(stamps.strftime("%Y-%m"))
    assert f"read as {years[0]} to {years[1]}" in caplog.text


def frame_at(stamps):
    return pd.DataFrame({"id": 1, "date": stamps, "return": 0.01, "x": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize(
    "zone", ["Asia/Kolkata", "Europe/Berlin", "Europe/London", "Australia/Sydney"]
)
@pytest.mark.parametrize(
    "save",
    [
        lambda utc: utc,
        lambda utc: utc.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
        lambda utc: utc.as_unit("ms").asi8,
    ],
    ids=["typed", "text", "unix"],
)
def test_local_month_starts_saved_in_utc_need_their_time_zone(zone, save):
    local = pd.date_range("2018-01-01", periods=14, freq="MS", tz=zone)
    frame, right = frame_at(save(local.tz_convert("UTC"))), list(local.strftime("%Y-%m"))
    with pytest.raises(InputError, match=r"row [14], column 'date'.*east of UTC.*data\.time_zone"):
        panel_of(frame)
    assert panel_of(frame, time_zone=zone).rows["month"].to_list() == right
    assert panel_of(frame_at(local)).rows["month"].to_list() == right


def test_closing_times_in_utc_keep_their_dates():
    closes = pd.date_range("2018-01-31 16:00", periods=14, freq="BME", tz="America/New_York")
    rows = panel_of(frame_at(closes.tz_convert("UTC"))).rows
    assert rows["month"].to_list() == list(closes.strftime("%Y-%m"))


@pytest.mark.parametrize(
    ("zone", "message"), [("Tokio", "not a time zone"), ("Asia/Tokyo", "Remove data.time_zone")]
)
def test_time_zone_that_cannot_be_used_is_refused(zone, message):
    with pytest.raises(InputError, match=message):
        panel_of(pl.DataFrame({"id": 1, "month": "2020-01", "return": 0.1, "x": 1}), time_zone=zone)


def test_typed_dates_need_no_format_and_are_not_refused_for_one():
    frame = frame_at(pd.to_datetime(["2020-01-31"]))
    assert panel_of(frame, date_format="%Y-%m-%d").record.first_month == "2020-01"
