"""What a vendor's price may mean besides a price: each trap is read right, or named."""

import random
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.survey import survey
from tests.helpers import panel_of

DAYS = pd.bdate_range("2009-12-01", "2014-12-31", name="date")
FIRMS = list("ABCDEFGH")


def daily_prices(seed=0):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.01, (len(DAYS), 1)) + rng.normal(0, 0.01, (len(DAYS), len(FIRMS)))
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), DAYS, pd.Index(FIRMS, name="ticker"))


DAILY = daily_prices()
CLOSES = DAILY.resample("ME").last()


def true_returns(closes=CLOSES):
    returns = closes.pct_change(fill_method=None).stack().dropna()
    return {(f"{day:%Y-%m}", firm): value for (day, firm), value in returns.items()}


def returns_of(panel):
    return {(month, firm): value for firm, month, value in panel.rows[:, :3].rows()}


def wide(prices, **data):
    return panel_of(prices.reset_index(), **{"preset": "wide-prices", "timing": None} | data)


def long(prices=None, **fields):
    columns = {name: table.stack() for name, table in (fields or {"close": prices}).items()}
    return pd.DataFrame(columns).reset_index()


def warned(panel):
    return dict(panel.record.warnings)


def test_a_price_of_the_first_is_that_days_or_the_months_close():
    as_datastream = CLOSES.set_axis(CLOSES.index + pd.Timedelta(days=1))
    as_yahoo = CLOSES.set_axis(CLOSES.index.to_period("M").to_timestamp())
    assert "as_of: date" in warned(wide(as_datastream))["dating"]
    for prices, as_of in ((as_datastream, "date"), (as_yahoo, "period_end")):
        assert returns_of(panel := wide(prices, as_of=as_of)) == pytest.approx(true_returns())
        assert warned(panel) == {}
    assert returns_of(wide(as_yahoo)) == pytest.approx(true_returns())


def test_init_knows_datastreams_names(tmp_path):
    CLOSES.add_suffix(" - TOT RETURN IND").to_csv(tmp_path / "a.csv")
    assert survey(tmp_path / "a.csv", {}).guess.keys["as_of"] == "date"


@pytest.mark.parametrize(("months", "which"), [(1, "before"), (-1, "after")])
def test_returns_that_move_with_the_market_of_another_month_are_refused(tmp_path, months, which):
    CLOSES.pct_change().mean(axis=1).rename("Mkt-RF")[1:].to_csv(tmp_path / "f.csv")
    factors = {"path": tmp_path / "f.csv", "unit": "decimal"}
    assert warned(wide(CLOSES, factors=factors)) == {}
    with pytest.raises(InputError, match=rf"(?s)month {which}.*allow: \[shifted_months\]"):
        wide(CLOSES.shift(months, freq="ME"), factors=factors)


@pytest.mark.parametrize("days_early", [4, 5])
def test_a_weekly_bar_that_is_dated_by_its_start_holds_fridays_close(days_early):
    fridays = DAILY[DAYS.day_of_week == 4][:"2014-10-31"]
    bars = fridays.set_axis(fridays.index - pd.Timedelta(days=days_early))
    assert "is weekly" in warned(wide(bars))["dating"]
    expected = true_returns(fridays.resample("ME").last())
    read = returns_of(wide(bars, as_of="period_end"))
    assert read == pytest.approx(expected) == returns_of(wide(fridays))
    frame = long(adj_close=bars)
    assert (
        returns_of(panel_of(frame, preset="long-prices", timing=None, as_of="period_end")) == read
    )


def test_padded_months_are_dropped_only_on_request():
    alive = CLOSES.copy()
    alive.loc["2013-07":, "B"] = np.nan
    assert "B from 2013-07" in warned(wide(alive.ffill()))["padding"]
    assert warned(kept := wide(alive.ffill(), padding="keep")) == {}
    assert returns_of(kept)["2014-01", "B"] == 0
    for panel in (
        wide(alive.ffill(), padding="drop"),
        panel_of(long(adj_close=alive.ffill()), preset="long-prices", timing=None, padding="drop"),
    ):
        assert returns_of(panel) == pytest.approx(true_returns(alive))
        assert panel.record.rows_read - sum(panel.record.dropped.values()) == panel.record.rows


def test_a_ticker_that_is_used_again_gives_no_return_across_its_gap():
    reused = CLOSES.copy()
    reused.loc["2011-03":"2012-06", "C"] = np.nan
    reused.loc["2012-07":, "C"] /= 5
    for panel in (wide(reused), wide(reused.ffill(), padding="drop")):
        assert returns_of(panel) == pytest.approx(true_returns(reused))
    assert warned(wide(reused)) == {}


def test_a_quoted_price_says_whether_anything_looks_like_a_split(caplog):
    assert warned(panel_of(long(DAILY), preset="long-prices", timing=None)) == {}
    assert "No fall in it looks like a split" in caplog.text


def test_a_fall_that_leaves_no_trace_in_the_studys_returns_is_no_alarm():
    prices = DAILY.copy()
    prices.loc["2012-03-14", "A"] /= 2
    prices.loc["2010-03-15":, "B"] /= 2
    assert "1 fall of the size of a split: B on" in warned(wide(prices))["splits"]
    assert warned(wide(prices, start="2011-01")) == {}


def test_jumps_are_the_same_when_firms_are_searched_a_few_at_a_time(monkeypatch):
    prices = DAILY.copy()
    for number, firm in enumerate(FIRMS):
        prices.loc[f"2012-0{1 + number}-14" :, firm] /= 2
    prices.loc["2013-03-04":"2013-03-22", ["C", "F"]] = np.nan
    prices.loc["2013-03-22":, ["C", "F"]] *= 5
    shuffled = long(adj_close=prices).sample(frac=1, random_state=0)
    at_once = warned(panel_of(shuffled, preset="long-prices", timing=None))
    assert "8 falls of the size of a split: A on 2012-01-16 (1/2), B on" in at_once["splits"]
    assert "level: C on 2013-03-25" in at_once["reused_ticker"]
    monkeypatch.setattr("hyperlens.panel.layouts.jumps._ROWS_AT_ONCE", 500)
    assert warned(panel_of(shuffled, preset="long-prices", timing=None)) == at_once


def test_a_vendors_own_returns_are_taken_before_its_quoted_prices(tmp_path):
    quoted = DAILY.copy()
    quoted.loc["2012-03-14":, "A"] /= 2
    frame = long(close=quoted, pct_chg=100 * DAILY.pct_change()).dropna()
    frame.to_csv(tmp_path / "a.csv", index=False)
    panel = panel_of(frame, timing=None, **survey(tmp_path / "a.csv", {}).guess.keys)
    assert returns_of(panel) == pytest.approx(true_returns())
    texts = [text for _, text in panel_of(frame, preset="long-prices", timing=None).record.warnings]
    assert "Set return: pct_chg" in texts[0]


def test_an_adjusted_price_of_zero_throughout_is_named_beside_the_quoted_one():
    frame = long(close=CLOSES, adj_close=0 * CLOSES)
    with pytest.raises(InputError, match=r"'adj_close' .* zero or empty throughout.*'close'"):
        panel_of(frame, preset="long-prices", timing=None)


@pytest.mark.parametrize("label", ["z-score", "rank", "demeaned"])
def test_a_standardised_label_is_no_return_but_a_demeaned_one_is(label):
    returns = CLOSES.pct_change()[1:]
    demeaned = returns.sub(returns.mean(axis=1), axis=0)
    if label == "demeaned":
        assert warned(wide(demeaned, preset="wide-returns")) == {}
        return
    scaled = demeaned.div(returns.std(axis=1), axis=0)
    scaled = scaled if label == "z-score" else returns.rank(axis=1, pct=True) - 0.5
    with pytest.raises(InputError, match="standardised or ranked"):
        wide(scaled, preset="wide-returns", return_unit="percent")


def plant(trap, prices, firm, day):
    """Changes the prices or returns in place. Gives the words by which the trap must be named."""
    later = prices.index >= day
    if trap == "split":
        prices.loc[later, firm] /= 5
        return rf"size of a split: {firm} on {prices.index[later][0]:%Y-%m-%d} \(1/5\)"
    if trap == "pence":
        prices.loc[later, firm] *= 100
        return rf"factor of 100, .* for {firm} in {day:%Y-%m}"
    if trap == "pence for a month":
        prices.loc[f"{day:%Y-%m}" : f"{day:%Y-%m}", firm] *= 100
        return rf"factor of 100, .* for {firm} in {day:%Y-%m}"
    if trap == "padding":
        prices.loc[prices.index >= day.replace(day=1), firm] = np.nan
        prices.ffill(inplace=True)
        return rf"stands still for months \({firm} from {day:%Y-%m}\)"
    if trap == "reused":
        prices.loc[later & (prices.index < day + pd.Timedelta(days=16)), firm] = np.nan
        prices.loc[later, firm] *= 6
        return rf"another level: {firm} on {day:%Y-%m}"
    prices[[firm] if trap == "percent" else [other for other in FIRMS if other != firm]] *= 100
    return rf"1 firm look like {trap} \({firm}\)"


TRAPS = ("split", "pence", "pence for a month", "padding", "reused", "percent", "decimals", None)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 48))]
)
def test_a_trap_that_is_planted_at_random_is_named_in_any_layout(tmp_path, seed):
    rng, trap, table = random.Random(seed), TRAPS[seed % len(TRAPS)], daily_prices(seed)
    is_of_returns = trap in ("percent", "decimals")
    if is_of_returns or (trap != "reused" and rng.random() < 0.5):
        table = table.resample("ME").last()
    table = table.pct_change()[1:] if is_of_returns else table
    day = pd.Timestamp(rng.randint(2011, 2013), rng.randint(1, 12), 5)
    words = trap and plant(trap, table, rng.choice(FIRMS), day)
    if rng.random() < 0.5:
        field = "ret" if is_of_returns else rng.choice(["close", "Adj Close"])
        table = long(**{field: table}).dropna().sample(frac=1, random_state=0).set_index("date")
    delimiter, decimal = rng.choice([(",", "."), (";", ",")])
    table.to_csv(path := tmp_path / "a.csv", sep=delimiter, decimal=decimal)
    guess = survey(path, {}).guess
    try:
        panel = panel_of(
            path=path, timing=guess.layout.timing or "lagged", derive="mom1m", **guess.keys
        )
        said = pl.Series([text for _, text in panel.record.warnings], dtype=pl.String)
    except InputError as error:
        said = pl.Series([str(error)])
    assert said.str.contains(words).any() if trap else said.is_empty(), said.to_list()


def test_the_sheet_or_table_that_is_a_panel_is_read_and_a_lone_series_is_refused(tmp_path):
    parts = {
        "list": pd.DataFrame({"ticker": [f"T{n}" for n in range(99)], "name": "a", "sector": "b"}),
        "rate": pd.DataFrame({"date": DAYS[:90], "rate": np.linspace(1, 2, 90)}),
        "prices": CLOSES.reset_index(),
    }
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, part in parts.items():
            part.to_excel(book, sheet_name=name, index=False)
    database = sqlite3.connect(tmp_path / "a.db")
    for name, part in parts.items():
        part.to_sql(name, database, index=False)
    database.close()
    for name in ("a.xlsx", "a.db"):
        panel = panel_of(path=tmp_path / name, preset="wide-prices", timing=None)
        assert returns_of(panel) == pytest.approx(true_returns())
    with pytest.raises(InputError, match="one security"):
        survey(tmp_path / "a.xlsx", {"sheet": "rate"})


def test_a_folder_of_uneven_files_has_all_their_columns(tmp_path, caplog):
    for place, firm in enumerate(FIRMS):
        extra = {"staff": np.arange(len(CLOSES)) + place} if place % 2 else {}
        CLOSES[firm].rename("close").to_frame().assign(**extra).to_csv(tmp_path / f"{firm}.csv")
    panel = panel_of(path=tmp_path, preset="long-prices", timing=None, derive=[])
    assert returns_of(panel) == pytest.approx(true_returns())
    assert (panel.record.missing, "staff in 4" in caplog.text) == (
        {"staff": pytest.approx(0.5)},
        True,
    )
    (tmp_path / "0 notes.csv").write_text("author,title\nme,notes\n")
    with pytest.raises(InputError, match=r"0 notes\.csv has the columns.*odd file"):
        panel_of(path=tmp_path, preset="long-prices", timing=None)


@pytest.mark.parametrize("layout", ["wide", "long", "apart"])
def test_intraday_bars_are_called_that(tmp_path, layout):
    bars = pd.concat(DAILY[:200].shift(hours, freq="h") for hours in (11, 16)).sort_index()
    table = bars.reset_index() if layout == "wide" else long(bars)
    if layout == "apart":
        table = table.assign(Time=table["date"].dt.strftime("%H:%M"), date=table["date"].dt.date)
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="intraday bars, such as 11:00 and 16:00 on 2009-12-01"):
        panel_of(
            path=path, preset="wide-prices" if layout == "wide" else "long-prices", timing=None
        )


def test_daily_closes_at_each_markets_own_time_are_no_intraday_bars():
    frame = long(adj_close=DAILY)
    frame["date"] += pd.to_timedelta(np.where(frame["ticker"] < "E", 15, 16), "h")
    panel = panel_of(frame, preset="long-prices", timing=None)
    assert returns_of(panel) == pytest.approx(true_returns())


def test_years_across_the_top_are_called_that_and_tickers_of_four_digits_are_not(tmp_path):
    (path := tmp_path / "a.csv").write_text("name,2014,2015,2016\nA,1.5,2.5,3.5\nB,1.5,2.5,3.5\n")
    with pytest.raises(InputError, match=r"years run across the top \(2014 to 2016\)"):
        survey(path, {})
    CLOSES.set_axis([1801, 1802, 1803, 1812, 1925, 1928, 1963, 2002], axis=1).to_csv(path)
    assert survey(path, {}).records.rows["id"].n_unique() == len(FIRMS)
