"""Small frames that several test files of the panel share."""

import polars as pl

from hyperlens.common.months import format_month
from tests.helpers import market, panel_of

FRAME = market(firms=8, months=14).drop("true_expected_return").cast({pl.Float32: pl.Float64})
MONTHS = [format_month(2000 * 12 + index) for index in range(60)]


def panel(path, **data):
    return panel_of(path=path, industry="industry", scale="none", **data).frame()
