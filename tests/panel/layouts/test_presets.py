"""Small files in the layouts of the field. Every expected value was worked out by hand."""

import math

import openpyxl
import pytest

from hyperlens import InputError
from tests.helpers import panel_of

CRSP = """\
PERMNO,date,SHRCD,SICCD,DLRET,PRC,RET,SHROUT,DIVAMT
1,20200131,11,3571,,10,C,100,
1,20200228,11,3571,,-11,0.10,100,0.5
1,20200228,11,3571,,-11,0.10,100,0.1
1,20200331,11,3571,-0.5,8.8,-0.20,100,
2,20200131,12,Z,,4,0.01,50,
2,20200228,12,100,,0,-99,50,
2,20200331,12,100,A,5,0.25,50,
2,20200430,12,100,-0.3,,B,50,
"""
FRENCH = """\
A made-up file, laid out as French's are.
It has two lines of text.

,Mkt-RF,SMB,HML,RF
202001,    1.00,   -2.00,    3.00,    0.10
202002,   -4.00,  -99.99,    6.00,    0.20
202003,    7.00,    8.00,   -9.00,    0.30
202004,    1.00,    1.00,    1.00,    0.40

 Annual Factors: January-December
,Mkt-RF,SMB,HML,RF
  2020,   50.00,   50.00,   50.00,   50.00

Copyright 2021 Nobody
""".replace("\n", "\r\n")
GKX = """\
permno,DATE,mvel1,bm,RET,prc,sic2
1,20200228,1000,0.5,0.10,11,35
1,20200331,1100,,-0.20,8.8,35
2,20200331,200,0.7,0.25,5,1
3,20200331,300,0.9,C,5,35
"""


@pytest.fixture
def read(tmp_path):
    for name, text in (("crsp.csv", CRSP), ("french.csv", FRENCH)):
        (tmp_path / name).write_text(text, newline="")

    def read(text, preset, **data):
        (tmp_path / "main.csv").write_text(text)
        return panel_of(
            path=tmp_path / "main.csv", **{"preset": preset, "timing": None, "scale": "none"} | data
        )

    return read


def assert_rows(panel, columns, expected):
    assert panel.frame().select("id", "month", "return", *columns).rows() == [
        (firm, month, *map(pytest.approx, values)) for firm, month, *values in expected
    ]


def test_legacy_crsp_compounds_delistings_and_predicts_with_last_months_size(read):
    panel = read(CRSP, "crsp")
    assert_rows(
        panel,
        ["size", "mom1m"],
        [
            (1, "2020-02", 0.10, 1000, 0),
            (1, "2020-03", 0.8 * 0.5 - 1, 1100, 0.10),
            (2, "2020-03", 0.25, 1100, 0.10),  # No price or return in February: the medians.
            (2, "2020-04", -0.3, 250, 0.25),
        ],
    )
    assert panel.record.dropped == {
        "a repeat of the same firm-month": 1,
        "the firm has no row next month": 2,
        "the return is missing": 1,
    }
    assert panel.record.rows_read == 8


def test_crsp_repeats_that_disagree_are_an_error(read):
    with pytest.raises(InputError, match="lines 3, 4: duplicate"):
        read(CRSP.replace("0.10,100,0.1", "0.11,100,0.1"), "crsp")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("permno,mthcaldt,mthret,mthcap,mthprevcap", [(1, "2020-02", -0.1, 110)]),
        (
            "PERMNO,MthCalDt,MthRet,Other,MthPrevCap",
            [(1, "2020-01", 0.1, 100), (1, "2020-02", -0.1, 110)],
        ),
    ],
)
def test_ciz_never_uses_the_same_months_size(read, header, expected):
    assert_rows(
        read(f"{header}\n1,2020-01-31,0.1,110,100\n1,2020-02-28,-0.1,99,110\n", "crsp"),
        ["size"],
        expected,
    )


def test_gkx_is_already_lagged_and_its_same_month_price_is_no_feature(read):
    panel = read(GKX, "gkx", min_industry_firms=1)
    assert panel.matrix.names == ("mvel1", "bm", "sic2_35", "sic2_01")
    assert_rows(
        panel,
        ["mvel1"],
        [(1, "2020-02", 0.1, 1000), (1, "2020-03", -0.2, 1100), (2, "2020-03", 0.25, 200)],
    )


def test_gkx_joins_the_same_months_excess_return_and_reports_what_did_not_match(read, tmp_path):
    returns = {"path": tmp_path / "crsp.csv", "preset": "crsp"}
    panel = read(GKX, "gkx", returns=returns, risk_free=tmp_path / "french.csv")
    assert_rows(
        panel,
        ["mvel1"],
        [(1, "2020-02", 0.098, 1000), (1, "2020-03", -0.603, 1100), (2, "2020-03", 0.247, 200)],
    )
    assert panel.record.dropped == {"no match in data.returns": 1}
    assert "3 of 4 rows match. It lacks 1 firm altogether (3), and has 2 returns" in str(
        panel.record.notices
    )


def test_openap_predicts_next_month_and_borrows_last_months_size_and_share_code(read, tmp_path):
    text = "permno,yyyymm,Accruals\n1,202001,-1\n1,202002,-2\n2,202002,-3\n"
    returns = {"path": tmp_path / "crsp.csv", "preset": "crsp"}
    panel = read(text, "openap", returns=returns, screens={"keep": {"SHRCD": [10, 11]}})
    assert_rows(panel, ["Accruals"], [(1, "2020-02", 0.1, -1), (1, "2020-03", -0.6, -2)])
    assert panel.rows["size"].to_list() == [1000, 1100]
    with pytest.raises(InputError, match=r"name it under data\.returns"):
        read(text, "openap")
    with pytest.raises(InputError, match=r"no row matches.*ids such as 91"):
        read(text.replace("\n1,", "\n91,").replace("\n2,", "\n92,"), "openap", returns=returns)


def test_jkp_target_is_not_shifted_again_and_flags_are_no_features(read):
    text = "id,eom,permno,common,me,ret_exc,ret_exc_lead1m,be_me\n"
    text += "7,2020-01-31,1,1,50,0.01,0.02,3\n7,2020-02-29,1,1,51,0.02,0.03,4\n"
    panel = read(text, "jkp")
    assert panel.matrix.names == ("be_me",)
    assert_rows(panel, ["be_me"], [(7, "2020-02", 0.02, 3), (7, "2020-03", 0.03, 4)])
    with pytest.raises(InputError, match="preset jkp is lead, not lagged"):
        read(text, "jkp", timing="lagged")
    with pytest.raises(InputError, match="next month's, which 'ret_exc' may not be"):
        read(text, "jkp", **{"return": "ret_exc"})


@pytest.mark.parametrize(("preset", "months"), [("wide-returns", [1, 3, 4]), ("wide-prices", [4])])
def test_wide_file_leaves_out_excluded_columns_and_months_with_gaps(read, caplog, preset, months):
    days = [(month, day) for month in (1, 2, 3, 4) for day in (2, 12, 28)]
    lines = [
        f"2020-{m:02d}-{d:02d},0.1,{'' if m in (2, 4) and d > 2 else 0.1},0.1" for m, d in days
    ]
    text = "\n".join(["date,A,B,SPY", *lines])
    rows = read(text, preset, exclude=["SPY"]).rows
    assert set(rows["id"]) == {"A", "B"}
    assert rows.filter(id="B")["month"].to_list() == [f"2020-{month:02d}" for month in months]
    assert "1 ticker-month with too few days" in caplog.text
    with pytest.raises(InputError, match="only dates and tickers"):
        read(text, preset, size="A")


def test_daily_prices_give_month_end_returns_and_no_partial_last_month(read):
    text = "Date,NA,B\n2020-01-30,9,\n2020-01-31,10,\n2020-02-14,50,1\n2020-02-28,11,2\n"
    text += "2020-03-02,1,1\n2020-03-31,5.5,3\n2020-04-02,9,9\n"
    expected = [("NA", "2020-02", 0.1, 0), ("B", "2020-03", 0.5, 0.1), ("NA", "2020-03", -0.5, 0.1)]
    assert_rows(read(text, "wide-prices"), ["mom1m"], expected)


def test_daily_returns_are_compounded(read):
    text = "A,Date,Note\n10,2020-01-02,a\n-10,2020-01-31,b\n5,2020-02-03,\n,2020-02-28,\n"
    expected = [("A", "2020-01", -0.01, 0), ("A", "2020-02", 0.05, -0.01)]
    assert_rows(read(text, "wide-returns", return_unit="percent"), ["mom1m"], expected)


def test_risk_free_column_moves_with_the_return(read):
    text = "id,month,return,rf,x\n1,2020-01,5,1,7\n1,2020-02,6,2,8\n"
    panel = read(text, None, timing="contemporaneous", return_unit="percent", risk_free="rf")
    assert_rows(panel, ["x"], [(1, "2020-02", 0.04, 7)])
    assert panel.matrix.names == ("x",)


def test_french_factors_stop_before_the_annual_table_and_must_cover_the_panel(read, tmp_path):
    factors = read(GKX, "gkx", factors=tmp_path / "french.csv").factors
    assert (factors.columns, len(factors)) == (["month", "Mkt-RF", "SMB", "HML"], 4)
    assert factors.row(1) == ("2020-02", pytest.approx(-0.04), None, pytest.approx(0.06))
    with pytest.raises(InputError, match=r"unknown for the returns of 2020-05.*data\.end"):
        read(GKX.replace("20200331", "20200529"), "gkx", risk_free=tmp_path / "french.csv")


@pytest.mark.parametrize("name", ["macro.xlsx", "macro.csv"])
def test_welch_goyal_predictors_are_lagged_a_month_and_crossed_after_ranking(read, tmp_path, name):
    rows = [["yyyymm", "Index", "D12", "tbl", "lty"], [201912, 1000, 20, "NaN", 0.03]]
    rows += [[202001, 2000, 20, 0.01, 0.03], [202002, 4000, 20, 0.01, 0.05], [202003, 1, 1, 9, 9]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "macro.xlsx")
    (tmp_path / "macro.csv").write_text(
        "\n".join(",".join(map(str, row)) for row in rows).replace(",2000,", ',"2,000.0",')
    )
    macro = {"path": tmp_path / name, "predictors": ["dp", "tms"], "interactions": True}
    assert_rows(
        read(GKX, "gkx", macro=macro, scale="rank"),
        ["macro_dp", "macro_tms", "mvel1_x_tms"],
        [
            (1, "2020-02", 0.1, math.log(0.01), 0.02, 0),
            (1, "2020-03", -0.2, math.log(0.005), 0.04, 0.04 / 3),
            (2, "2020-03", 0.25, math.log(0.005), 0.04, -0.04 / 3),
        ],
    )
