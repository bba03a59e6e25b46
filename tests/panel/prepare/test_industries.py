import numpy as np
import polars as pl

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
