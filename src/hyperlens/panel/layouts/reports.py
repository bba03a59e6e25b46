"""Tell quarterly and annual data from monthly."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array

MONTHS_VALID = 12  # A report stands until the next one, but no longer than a year.
USUAL_LAGS = {3: 4, 6: 4, 9: 6, 12: 6}  # By the months between reports; the core paper's 4 and 6.
_FIRMS_SAMPLED = 200


def usual_step(gaps: pl.Series) -> int:
    """The usual gap between months if it is that of reports (3 to 12), and otherwise 1.

    Rows that are dated by their announcement are not exactly a quarter apart.
    """
    gaps = gaps.drop_nulls()
    if len(gaps) < 2:
        return 1
    median = gaps.quantile(0.5, "lower") or 0
    is_regular = ((gaps - median).abs() <= 1) | (gaps % 3 == 0)
    return (
        min(3 * round(median / 3), 12) if median >= 3 and is_regular.sum() >= 0.9 * len(gaps) else 1
    )


def report_step(rows: pl.DataFrame) -> int:
    """The months between a firm's rows if they are those of reports, and otherwise 1."""
    gaps = _some_firms(rows).sort("month").select(pl.col("month").diff().over("id"))
    return usual_step(gaps.to_series())


def report_columns(rows: pl.DataFrame, features: dict[str, Array]) -> dict[str, int]:
    """The features that a monthly file fills in only every few months, with that step."""
    some = _some_firms(rows)
    known = {
        name: ~np.isnan(values[some["record"].to_numpy()]) for name, values in features.items()
    }
    steps = {
        name: report_step(some.filter(mask)) for name, mask in known.items() if mask.mean() < 0.4
    }
    return {name: step for name, step in steps.items() if step > 1}


def _some_firms(rows: pl.DataFrame) -> pl.DataFrame:
    ids = rows["id"].unique().sort()
    some = ids.gather_every(1 + len(ids) // _FIRMS_SAMPLED)
    return rows.select("id", "month", "record").filter(pl.col("id").is_in(some.implode()))
