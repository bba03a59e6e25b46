"""Firms as array indices."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray


def number_firms(ids: pl.Series) -> IntArray:
    """Each row's firm as a number from 0, in the order of the ids."""
    return ids.rank("dense").to_numpy().astype(np.int64) - 1


def countries_of(rows: pl.DataFrame) -> IntArray | None:
    """Each row's country as a number from 0, if the panel has several."""
    return number_firms(rows["country"]) if "country" in rows else None
