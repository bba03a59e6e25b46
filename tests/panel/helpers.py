"""Small frames that several test files of the panel share."""

import polars as pl

from hyperlens.common.months import format_month
from tests.helpers import market, panel_of

FRAME = market(firms=8, months=14).drop("true_expected_return").cast({pl.Float32: pl.Float64})
MONTHS = [format_month(2000 * 12 + index) for index in range(60)]

# Firm 1 skips March.
ONE_FIRM = pl.DataFrame(
    {
        "id": [1, 1, 1, 1],
        "month": ["2020-01", "2020-02", "2020-04", "2020-05"],
        "return": [0.01, 0.02, 0.04, 0.05],
        "x": [10.0, 20.0, 40.0, 50.0],
    }
)


def prepared_frame(path, **data):
    """The unscaled panel of this file, as a table."""
    return panel_of(path=path, industry="industry", scale="none", **data).frame()
