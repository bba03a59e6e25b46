"""What the simulators share."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.panel.layouts.roles import ORACLE


def ar1_step(state: FloatArray, rho: FloatArray | float, rng: np.random.Generator) -> FloatArray:
    """One step of an AR(1) whose long-run variance is 1."""
    return rho * state + np.sqrt(1 - rho**2) * rng.standard_normal(state.shape)


def feature_columns(prefix: str, values: FloatArray) -> dict[str, pl.Series]:
    """Each row of `values` as a float32 column, named `prefix` and its number from 1."""
    return {
        f"{prefix}{number}": pl.Series(row.astype(np.float32), nan_to_null=True)
        for number, row in enumerate(values, start=1)
    }


def month_frame(
    expected: FloatArray, noise: FloatArray, features: dict[str, pl.Series]
) -> pl.DataFrame:
    """One month of a balanced panel: id, return, the features and the true expected return."""
    firms = {"id": np.arange(1, len(expected) + 1), "return": expected + noise}
    return pl.DataFrame(firms | features | {ORACLE: expected})
