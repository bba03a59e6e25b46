"""A user's portfolio weights, checked and laid on the test rows."""

from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray
from hyperlens.common.errors import InputError
from hyperlens.common.months import format_month, parse_month
from hyperlens.common.text import counted, listed
from hyperlens.store.study import StoredStudy

_COLUMNS = ("id", "month", "weight")


def lay_on_rows(study: StoredStudy, weights: Any) -> tuple[FloatArray, BoolArray]:
    """A weight for every test row, 0 where none is given; and the test months that have any."""
    given = _read(weights)
    rows = study.rows.select(pl.col("id").cast(pl.String), "month").with_row_index("row")
    matched = given.join(rows, on=["id", "month"], how="left", maintain_order="left")
    for fault, what, way_out in (
        (pl.col("row").is_null(), "no forecast", "Keep to the firms and months of `forecasts`."),
        (pl.col("row").is_duplicated(), "more than one weight", "Keep one, or add them up."),
        (~pl.col("weight").is_finite().fill_null(False), "no finite weight", "Give a number."),
    ):
        if len(faulty := matched.filter(fault)):
            raise InputError(
                f"weights: firm {faulty['id'][0]} has {what} in {faulty['month'][0]} "
                f"({counted(len(faulty), 'such row')}). {way_out}"
            )
    dense = np.zeros(len(rows))
    dense[matched["row"]] = matched["weight"]
    return dense, np.isin(study.calendar.months, given["month"].unique().to_list())


def _read(weights: Any) -> pl.DataFrame:
    present = list(getattr(weights, "columns", ()))
    if not set(_COLUMNS) <= set(present) or not len(weights):
        got = f"{len(weights)} rows of {listed(present)}" if present else type(weights).__name__
        raise InputError(f"weights: got {got}. Give a frame with rows of {listed(_COLUMNS)}.")
    ids, months, values = (list(weights[name]) for name in _COLUMNS)
    try:
        month_names = {month: format_month(parse_month(month)) for month in set(months)}
    except ValueError as error:
        raise InputError(f"weights: {error}") from None
    whole = (int(i) if isinstance(i, float) and i.is_integer() else i for i in ids)
    return pl.DataFrame(
        [
            pl.Series("id", list(map(str, whole))),
            pl.Series("month", [month_names[month] for month in months]),
            pl.Series("weight", values, pl.Float64, strict=False),
        ]
    )
