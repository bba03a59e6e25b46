import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.layouts import daily
from tests.helpers import panel_of
from tests.panel.helpers import FRAME

DAYS = pd.bdate_range("2018-12-31", "2019-05-31", name="day")
DAILY = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.02, (len(DAYS), 3)), DAYS, pd.Index([*"ABC"], name="tic")
)
PRICES = 20 * (1 + DAILY).cumprod()
MONTHLY = PRICES.resample("ME").last().pct_change().iloc[1:]


def long(**fields):
    table = pd.concat({name: wide.stack() for name, wide in fields.items()}, axis=1)
    return table.sample(frac=1, random_state=0).reset_index()


def assert_returns(panel, expected):
    np.testing.assert_allclose(panel.rows["return"], expected.stack().dropna(), atol=1e-14)


def test_long_prices_give_returns_from_the_adjusted_price_and_screens_read_the_quoted(caplog):
    quoted = PRICES.assign(C=np.where(DAYS < "2019-03-10", 0.1, 1) * PRICES["C"])
    frame = long(Last=quoted, High=PRICES + 1, Volume=PRICES * 0 + 1, **{"Adj. Close": PRICES})
    panel = panel_of(frame, preset="long-prices", timing=None, screens={"min_price": 5})
    assert_returns(panel, MONTHLY.assign(C=MONTHLY["C"]["2019-04":]))
    assert panel.rows.filter(id="A")["volume"].to_list() == [1, 23, 20, 21, 22]
    assert not {"High", "Last", "Volume"} & set(panel.matrix.names)
    assert "returns are made from" not in caplog.text
    panel_of(frame.drop(columns="Adj. Close"), preset="long-prices", timing=None)
    assert "the returns are made from 'Last'" in caplog.text


@pytest.mark.parametrize(
    ("timing", "days"), [("contemporaneous", [31, 28, 29, 30]), ("lagged", [1, 1, 1, 1, 1])]
)
def test_daily_features_are_those_known_before_the_month(monkeypatch, timing, days):
    monkeypatch.setattr(daily, "_ROWS_AT_ONCE", 100)
    frame = long(**{"return": 100 * DAILY, "x": (0 * DAILY).add(DAYS.day, axis=0)})
    panel = panel_of(frame, timing=timing, return_unit="percent", scale="none")
    assert_returns(panel, MONTHLY[-len(days) :])
    assert panel.frame().filter(id="B")["x"].to_list() == days


@pytest.mark.parametrize(
    ("frame", "data", "message"),
    [
        (long(r=DAILY), {"timing": "lead"}, "several dates a month"),
        (long(r=DAILY).iloc[[*range(300), 7]], {}, "rows 8, 301: duplicate firm-day"),
        (long(r=MONTHLY.reindex(DAYS, method="bfill")), {}, "the same return"),
    ],
)
def test_daily_file_that_cannot_be_compounded_is_refused(frame, data, message):
    with pytest.raises(InputError, match=message):
        panel_of(frame, **{"return": "r", "derive": "mom1m"} | data)


def test_one_security_or_gross_returns_are_no_prices():
    quotes = PRICES.set_axis(["<OPEN>", "Adj. Close", "Vol"], axis=1)
    with pytest.raises(InputError, match="one security is no panel"):
        panel_of(quotes, preset="wide-prices", timing=None)
    with pytest.raises(InputError, match="like gross returns"):
        panel_of(1 + DAILY, preset="wide-prices", timing=None)
    assert_returns(panel_of(PRICES / 20, preset="wide-prices", timing=None), MONTHLY)


@pytest.mark.parametrize("stamp", [pl.col("month").dt.month_end(), pl.col("month")])
def test_last_month_that_is_dated_in_its_middle_is_left_out(stamp):
    frame = FRAME.with_columns(pl.col("month").str.to_date("%Y-%m")).with_columns(stamp)
    last = pl.col("month") == pl.max("month")
    early = frame.with_columns(
        month=pl.when(last).then(datetime.date(2001, 2, 9)).otherwise("month")
    )
    assert panel_of(frame).record.last_month == "2001-02"
    assert panel_of(early).record.dropped == {"its month is unfinished": len(frame.filter(last))}
    assert panel_of(early, allow="unfinished_month").record.last_month == "2001-02"


def test_present_month_is_unfinished_whatever_its_stamp():
    months = pd.period_range(end=datetime.date.today(), periods=3, freq="M")
    frame = pd.DataFrame({"id": 1, "month": months, "return": 0.1, "x": 1})
    assert panel_of(frame).record.last_month == str(months[1])


def test_empty_rows_up_to_a_months_end_do_not_finish_it():
    prices = PRICES.copy()
    prices.loc["2019-05-08":] = np.nan
    assert_returns(panel_of(prices, preset="wide-prices", timing=None), MONTHLY[:-1])


def test_lagged_value_from_within_a_month_does_not_predict_another_files_return(tmp_path):
    long(**{"return": MONTHLY}).to_csv(tmp_path / "r.csv", index=False)
    frame = long(x=DAILY).query("tic != 'C' or day > '2019-03-20'")
    rows = panel_of(frame, returns=tmp_path / "r.csv").rows
    assert rows.filter(id="C")["month"].to_list() == ["2019-04", "2019-05"]


def test_portfolios_called_low_and_high_are_no_quotes():
    frame = MONTHLY.set_axis(["Low", "Mid", "High"], axis=1)
    assert panel_of(frame, preset="wide-returns").record.firms == 3
