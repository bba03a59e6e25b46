import numpy as np
import polars as pl
import pytest

from hyperlens import InputError
from hyperlens.panel.prepare import fama_french
from tests.helpers import panel_of
from tests.panel.helpers import MONTHS, ONE_FIRM


def test_small_sic_group_is_merged_until_it_first_has_enough_firms():
    codes = [[3571, 3572, 2011, 100], [3571, 2011, 2012, 0], [3571, 2011, None, 9999]]
    frame = pl.DataFrame(
        {
            "id": [1, 2, 3, 4] * 3,
            "month": np.repeat(MONTHS[:3], 4),
            "return": 0.01,
            "sic": np.ravel(codes).tolist(),
        }
    )
    dummies = panel_of(frame, industry="sic", sic_digits=4, min_industry_firms=2).frame()[:, 3:]
    groups = [
        next((name[4:] for name, on in row.items() if on), None) for row in dummies.to_dicts()
    ]
    assert groups == [
        *("35", "35", "other_manufacturing", "other_agriculture"),
        *("35", "20", "20", None),
        *("35", "20", None, "other_public"),
    ]


def test_industry_dummies_are_unranked_and_all_zero_where_missing():
    frame = ONE_FIRM.with_columns(sector=pl.Series(["Oil", None, "Gas", "NA"]))
    dummies = panel_of(frame, industry="sector").frame().drop("id", "month", "return", "x")
    assert dummies.to_dict(as_series=False) == {
        "sector_Oil": [1, 0, 0, 0],
        "sector_Gas": [0, 0, 1, 0],
    }


def test_fama_french_industries_split_two_digit_groups_and_leave_unlisted_codes_out(caplog):
    codes = {
        2834: "Drugs",
        2844: "Hshld",
        2851: "Chems",
        7372: "BusSv",
        7373: "Comps",
        100: "Agric",
    }
    frame = pl.DataFrame({"id": range(7), "month": "2020-01", "return": 0.1, "sic": [*codes, 9995]})
    dummies = panel_of(frame, industry="sic", sic_groups="ff48").frame()[:, 3:]
    chosen = [[name for name, is_in in row.items() if is_in] for row in dummies.to_dicts()]
    assert chosen == [*([f"ff48_{name}"] for name in codes.values()), []]
    assert "in none of the 48 industries, and so no industry: 9995" in caplog.text


def test_each_sic_code_is_in_at_most_one_of_48_industries():
    spans = " ".join(fama_french._SIC_RANGES.values()).split()
    industries = fama_french.industry_of_sic()
    assert sum(int(span[-4:]) - int(span[:4]) + 1 for span in spans) == len(industries)
    assert len(set(industries.values())) == 48


def test_gkx_takes_its_four_digit_codes_from_crsp(tmp_path):
    gkx = pl.DataFrame({"permno": 1, "DATE": "20200228", "mvel1": 5, "sic2": 60, "RET": 0.1})
    (tmp_path / "c.csv").write_text("PERMNO,date,RET,SICCD\n1,20200131,0,6021\n1,20200228,0.1,6798")
    data = {"preset": "gkx", "sic_groups": "ff48"}
    panel = panel_of(gkx, returns={"path": tmp_path / "c.csv", "preset": "crsp"}, **data)
    assert panel.matrix.names == ("mvel1", "ff48_Banks")
    with pytest.raises(InputError, match="ff48 needs SIC codes of four digits"):
        panel_of(gkx, **data)
