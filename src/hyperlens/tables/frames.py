"""Rows to frames with stable columns."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from hyperlens.common.columns import Column, Unit

Row = dict[str, Any]
Schema = Mapping[str, Any]

_TYPES = {Unit.COUNT: pl.Int64, Unit.TEXT: pl.String, Unit.FLAG: pl.Boolean}


def schema_of(columns: Iterable[Column]) -> dict[str, Any]:
    """The type of each of these columns, by name."""
    return {column.name: _TYPES.get(column.unit, pl.Float64) for column in columns}


def stack_tables(parts: Iterable[tuple[Row, pl.DataFrame]], schema: Schema) -> pl.DataFrame:
    """Frames under each other, each with the constant columns of its row. NaN is empty."""
    shaped = (
        part.with_columns(**{name: pl.lit(value) for name, value in key.items()})
        .select(pl.col(name).cast(dtype) for name, dtype in schema.items())
        .fill_nan(None)
        for key, part in parts
    )
    return pl.concat([pl.DataFrame(schema=schema), *shaped])


def finite(value: float) -> float | None:
    """The number, or None if it is NaN or infinite."""
    return float(value) if math.isfinite(value) else None


def make_table(rows: Iterable[Row], before: Schema, after: Schema | None = None) -> pl.DataFrame:
    """A frame of these rows. A number that is not finite is empty.

    The columns of `before` and `after` are always there, around any others that the rows have.
    """
    rows, fixed = list(rows), {**before, **(after or {})}
    others = dict.fromkeys(name for row in rows for name in row if name not in fixed)
    names = (*before, *others, *(after or ()))
    return pl.DataFrame([_column(n, [row.get(n) for row in rows], fixed.get(n)) for n in names])


def _column(name: str, values: list[Any], dtype: Any) -> pl.Series:
    kinds = {type(value) for value in values if value is not None}
    if dtype == pl.Float64 or (dtype is None and float in kinds and kinds <= {int, float}):
        return pl.Series(name, [None if v is None else finite(v) for v in values], pl.Float64)
    if dtype is None and len(kinds) > 1:  # Such as 2000 beside "full".
        return pl.Series(name, [None if value is None else str(value) for value in values])
    return pl.Series(name, values, dtype)
