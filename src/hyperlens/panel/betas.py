"""Firms' betas for the portfolio rules, whether or not the models have them as a feature."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array
from hyperlens.common.firms import number_firms
from hyperlens.panel.panel import Panel
from hyperlens.panel.prepare.derive import LOOKBACK_MONTHS, ReturnHistory


def market_betas(panel: Panel, months: range, excluded_ids: Sequence[str]) -> Float32Array:
    """`beta36` of the rows of these months, not scaled. NaN with too few earlier returns."""
    matrix = panel.matrix
    ids = panel.rows["id"][matrix.rows(months)].cast(pl.String)
    known = panel.file_returns.drop_nulls("return").filter(
        pl.col("month").is_between(months.start - LOOKBACK_MONTHS, months.stop - 1),
        ~pl.col("id").is_in(list(excluded_ids)),
    )
    betas, first = np.full(len(ids), np.nan, np.float32), 0
    if known.is_empty():
        return betas
    firms, others = np.split(number_firms(pl.concat([ids, known["id"]])), [len(ids)])
    dates, returns = known["month"].to_numpy(), known["return"].to_numpy()
    history = ReturnHistory(others, dates, returns, int(firms.max()) + 1)
    for month in matrix.nonempty_months(months):
        rows = slice(first, first := first + matrix.count(month))
        (betas[rows],) = history.derive(["beta36"], month.start, firms[rows], np.zeros(0, int))
    return betas
