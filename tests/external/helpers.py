"""A small panel, and forecasts of it as another program would write them."""

import numpy as np
import polars as pl

from tests.helpers import from_month, market, study_of

FRAME = market(firms=60, months=72, signal=2)
RETURNS = FRAME.select("id", "month", "return", "size")


def forecasts(**grid):
    """The truth with noise, from half a year before the test months, for each combination."""
    rows = FRAME.filter(from_month("2002-07")).select(
        "id", "month", forecast="true_expected_return"
    )
    for name, values in grid.items():
        rows = rows.join(pl.DataFrame({name: values}, strict=False), how="cross")
    noise = np.random.default_rng(0).normal(0, 0.01, len(rows))
    return rows.with_columns(pl.col("forecast") + noise)


def study_with(path, schedule=None, **keys):
    models = {"mine": {"family": "external", "path": path} | keys}
    return study_of(models, {"industry": None}, **schedule or {})


def shifted(rows, months):
    day = (pl.col("month") + "-01").str.to_date().dt.offset_by(f"{months}mo")
    return rows.with_columns(day.dt.strftime("%Y-%m").alias("month"))
