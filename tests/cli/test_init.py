import numpy as np
import pandas as pd
import polars as pl
import pytest
import yaml

from hyperlens.panel.layouts.gkx import PAPER_LAGS
from tests.helpers import market

FRAME = market(firms=12, months=36)["id", "month", "return", "c1"]


def test_init_says_that_it_guessed_the_timing_and_its_study_passes_check(cli, tmp_path):
    names = {"id": "Ticker", "month": "Date", "return": "Excess Return", "industry": "Sector"}
    frame = market().drop("true_expected_return").with_columns(pl.col("return") * 100, ret_next=0.5)
    frame.rename(names).write_csv("mine.csv")
    code, _, err = cli("init mine.csv -o studies/first.yaml")
    text = (tmp_path / "studies/first.yaml").read_text()
    assert (code, "timing is a guess" in err, "A GUESS" in text) == (0, True, True)
    assert yaml.safe_load(text)["data"] == {
        "path": "../mine.csv",
        **{"id": "Ticker", "date": "Date", "return": "Excess Return", "industry": "Sector"},
        **{"size": "size", "volume": "volume", "return_unit": "percent"},
        **{"timing": "contemporaneous", "exclude": ["ret_next"]},
    }
    code, out, _ = cli("check studies/first.yaml")
    counts = {" ".join(line.split()[:-1]): line.split()[-1] for line in out.splitlines() if line}
    firms = frame["id"].n_unique()
    assert (code, counts["read"]) == (0, f"{len(frame):,}")
    assert counts["dropped: the firm has no row next month"] == str(firms)
    assert counts["in the panel"] == f"{len(frame) - firms:,}"
    assert cli("init mine.csv -o studies/first.yaml")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "preset"),
    [
        ({"id": "permno", "month": "DATE", "return": "RET", "size": "mvel1"}, "gkx"),
        (
            {"id": "PERMNO", "month": "date", "return": "RET", "size": "PRC", "volume": "SHROUT"},
            "crsp",
        ),
        ({"id": "permno", "month": "mthcaldt", "return": "mthret", "size": "mthcap"}, "crsp"),
        ({"month": "eom", "return": "ret_exc_lead1m"}, "jkp"),
        ({"id": "permno", "month": "date", "return": "ret"}, None),
        ("return", "wide-returns"),
        ("size", "wide-prices"),
    ],
)
def test_init_recognises_presets(cli, names, preset):
    frame = market().drop("true_expected_return")
    wide = isinstance(names, str)
    (frame.pivot("id", index="month", values=names) if wide else frame.rename(names)).write_csv(
        "a.csv"
    )
    text = cli("init a.csv")[1]
    assert yaml.safe_load(text)["data"].get("preset") == preset
    assert ("GUESS" in text) == (preset is None)
    cli("init a.csv -o a.yaml")
    assert cli("check a.yaml")[0] == 0


def test_init_joins_characteristics_to_a_returns_file(cli):
    frame = market().rename({"id": "permno", "month": "yyyymm"})
    frame["permno", "yyyymm", "c1"].write_csv("signals.csv")
    frame.select("permno", date="yyyymm", RET="return").write_csv("crsp.csv")
    assert "No returns were found" in cli("init signals.csv")[2]
    cli("init signals.csv --returns crsp.csv -o a.yaml")
    assert "rows match" in cli("check a.yaml")[2]


def keys_of(cli, line):
    code, out, err = cli(f"init {line}")
    assert code == 0, err
    return {key: value for key, value in yaml.safe_load(out)["data"].items() if key != "path"}, err


def test_init_says_what_it_understood_and_what_it_left_out(cli):
    frame = FRAME.select(
        "c1", Code="id", Trddt="month", Mretnd=pl.col("return") * 100, name=pl.lit("x")
    )
    frame.with_columns(cik=7, filed=20200131).with_row_index("n").write_csv("a.csv")
    firms = FRAME["id"].n_unique()
    assert keys_of(cli, "a.csv --date Trddt")[1].partition("a.csv\n")[2].splitlines()[:5] == [
        f"  rows     {len(FRAME)}, of {firms} firms in 36 months (2000-01 to 2002-12)",
        "  roles    id 'Code', date 'Trddt', return 'Mretnd'",
        "  returns  percent",
        "  features c1",
        "  left out n (row numbers); cik (an id or a date); filed (dates); name (text or empty)",
    ]


def test_options_of_init_replace_its_guesses(cli):
    year, month = (pl.col("month").str.slice(*part) for part in ((0, 4), (5, 2)))
    FRAME.select("c1", a="id", j=year, m=month, y="return", ret=0.5, k=1, w=2).write_csv("a.csv")
    options = "--id a --date j,m --return y --timing lagged --unit decimal --industry k --size w"
    keys, err = keys_of(cli, f"a.csv {options}")
    assert keys == {
        **{"id": "a", "date": ["j", "m"], "return": "y", "industry": "k", "size": "w"},
        **{"timing": "lagged", "return_unit": "decimal", "exclude": ["ret"]},
    }
    assert "guess" not in err
    assert "Did you mean 'ret'" in cli("init a.csv --return rett")[2]
    assert "Did you mean 'lagged'" in cli("init a.csv --timing laged")[2]


@pytest.mark.parametrize("date", ["DATE", "yyyymm"])
def test_gkx_with_extra_columns_is_recognised_and_those_of_the_same_month_are_left_out(cli, date):
    names = dict.fromkeys([*list(PAPER_LAGS)[:25], "mine"], "c1")
    extras = {"exret": "return", "mktcap": 1, "year": 2000, "rf": 0.0}
    FRAME.select(permno="id", **{date: "month"}, **names, **extras).with_row_index("").write_csv(
        "a.csv"
    )
    keys, err = keys_of(cli, "a.csv")
    assert keys == {"preset": "gkx", "return": "exret", "exclude": ["mktcap", "year", "rf"]} | (
        {} if date == "DATE" else {"date": date}
    )
    assert "mine: not GKX's" in err


def test_init_asks_for_the_publication_lag_of_reports(cli):
    FRAME.drop("c1").write_csv("r.csv")
    is_annual = pl.col("month").str.ends_with("12")
    FRAME.drop("return").filter(is_annual).write_csv("a.csv")
    keys, err = keys_of(cli, "a.csv --returns r.csv")
    assert (keys["publication_lag"], "How many months after its date" in err) == (6, True)
    keys, err = keys_of(cli, "a.csv --returns r.csv --publication-lag 3")
    assert (keys["publication_lag"], "How many months" in err) == (3, False)
    FRAME.with_columns(pl.when(is_annual).then("c1")).write_csv("a.csv")
    assert keys_of(cli, "a.csv")[0]["lags"] == {"c1": 6}


def test_init_leaves_out_a_level_by_name(cli):
    wide = FRAME.pivot("id", index="month", values="return").with_columns(
        SPX=pl.int_range(36) + 900
    )
    wide.write_csv("a.csv")
    assert keys_of(cli, "a.csv")[0] == {"preset": "wide-returns", "exclude": ["SPX"]}
    wide.unpivot(index="month", variable_name="id", value_name="ret").write_csv("a.csv")
    keys = keys_of(cli, "a.csv")[0]
    assert (keys["exclude_ids"], "mom12m" in keys["derive"]) == (["SPX"], True)


def test_one_security_is_refused_and_a_folder_of_them_is_a_panel(cli, tmp_path):
    (tmp_path / "quotes").mkdir()
    days = pd.bdate_range("2019-01-01", "2019-12-31", name="Date")
    for seed, ticker in enumerate(["BRK.B", "LOW"]):
        price = np.exp(np.random.default_rng(seed).normal(0, 0.01, len(days)).cumsum()) * 50
        quotes = pd.DataFrame({"High": price + 1, "Close/Last": price, "Volume": 9}, days)
        quotes.to_csv(f"quotes/{ticker}.csv")
    code, _, err = cli("init quotes/LOW.csv")
    assert (code, "one security is no panel" in err) == (2, True)
    assert cli("init quotes -o a.yaml")[0] == 0
    rows = pl.read_csv(cli("panel a.yaml")[1].encode())
    assert set(rows["id"]) == {"BRK.B", "LOW"}
    expected = quotes["Close/Last"].resample("ME").last().pct_change()[1:]
    np.testing.assert_allclose(rows.filter(id="LOW")["return"], expected, atol=1e-12)


def test_fault_beyond_the_dates_is_named_and_the_study_is_written_all_the_same(cli):
    pl.concat([FRAME, FRAME[0]]).write_csv("a.csv")
    keys, err = keys_of(cli, "a.csv")
    assert (keys["id"], "Mend this" in err, "duplicate firm-month" in err) == ("id", True, True)
