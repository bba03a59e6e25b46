"""One panel, written in random combinations of layout, frequency, encoding, codes and dates."""

import random

import numpy as np
import pandas as pd
import pytest

from hyperlens import InputError
from hyperlens.panel.survey import survey
from tests.helpers import panel_of

DAYS = pd.bdate_range("1997-12-31", "2000-06-30", name="date")
NAMES = {
    "utf-8": ["Ås", "銀行", "Ж", "NA", "E"],
    "utf-8-sig": [*"ABCDÉ"],
    "utf-16": ["Ås", "銀行", "Ж", "D", "E"],
    "cp1252": ["Société", "Müller", "Ørsted", "D", "E"],
    "gbk": ["平安银行", "万科企业", "中国石油", "贵州茅台", "宝山钢铁"],
    "cp1251": ["Сбербанк", "Газпром", "Лукойл", "Магнит", "Аэрофлот"],
}
# Each spelling of a date, and the words of the refusal that it may get.
DATES = {
    **dict.fromkeys(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%d-%b-%y", "excel"]),
    "%Y-%m-%d 00:00:00+09:00": None,
    "sas": "date_format",
    "utc": "time_zone",
}
MONTHS = dict.fromkeys(["%Y%m", "%Y-%m", "%b-%y", "%Ym%m", "%B %Y"])


def prices_of(names):
    """The first firm enters late, and the second leaves early."""
    steps = np.random.default_rng(0).normal(0, 0.02, (len(DAYS), len(names)))
    prices = pd.DataFrame(30 * np.exp(steps.cumsum(axis=0)), DAYS, pd.Index(names, name="ticker"))
    prices.loc[:"1998-06-29", names[0]] = prices.loc["2000-01-01":, names[1]] = np.nan
    return prices


def spell(days, spelling, *, monthly):
    if spelling == "utc":
        local = days.to_period("M").to_timestamp() if monthly else days
        return local.tz_localize("Asia/Seoul").tz_convert("UTC").astype(str)
    starts = {"excel": "1899-12-30", "sas": "1960-01-01"}
    if spelling in starts:
        return (days - pd.Timestamp(starts[spelling])).days
    return days.strftime(spelling)


def write(path, rng):
    """Write the panel in a random way. Gives its returns, and the cause of a fair refusal."""
    encoding, monthly = rng.choice(list(NAMES)), rng.random() < 0.6
    prices = prices_of(NAMES[encoding])
    month_ends = prices.groupby(DAYS.to_period("M")).tail(1)
    table, field = month_ends if monthly else prices, rng.choice(["ret", "Adj Close"])
    codes = ["", "NA", "-999", "-99.99"]
    if field == "ret":
        table = table.pct_change(fill_method=None)[1:] * rng.choice([1, 100])
    spelling, cause = rng.choice(list((DATES | MONTHS if monthly else DATES).items()))
    table = table.set_axis(spell(table.index, spelling, monthly=monthly)).rename_axis("date")
    layout = rng.choice(["long", "wide", "field above", "ticker above"])
    if layout == "long":
        table = table.stack().rename(field).reset_index().sample(frac=1, random_state=0)
        table = table[rng.sample(list(table.columns), 3)]
    elif layout != "wide":
        table = pd.concat({field: table, "Volume": table * 0 + 5}, axis=1)
        table = table if layout == "field above" else table.swaplevel(axis=1)
    delimiter, decimal = rng.choice([(",", "."), ("\t", "."), (";", ",")])
    text = table.to_csv(
        sep=delimiter,
        decimal=decimal,
        na_rep=rng.choice(codes).replace(".", decimal),
        index=layout != "long" or rng.random() < 0.5,
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    path.write_bytes((rng.choice(["", "Made up\n\n"]) + text).encode(encoding))
    returns = month_ends.pct_change(fill_method=None).stack().dropna()
    return {(f"{day:%Y-%m}", firm): value for (day, firm), value in returns.items()}, cause


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 60))]
)
def test_any_spelling_gives_the_same_panel_or_a_refusal_that_names_its_cause(tmp_path, seed):
    expected, cause = write(path := tmp_path / "a.csv", random.Random(seed))
    keys = {}
    if cause is not None:
        with pytest.raises(InputError, match=rf"data\.{cause}"):
            survey(path, keys)
        keys = {cause: {"date_format": "sas", "time_zone": "Asia/Seoul"}[cause]}
    guess = survey(path, keys).guess
    timing = guess.layout.timing or "lagged"
    rows = panel_of(path=path, timing=timing, derive="mom1m", **guess.keys).rows
    assert {(month, firm): value for firm, month, value in rows[:, :3].rows()} == pytest.approx(
        expected
    )
