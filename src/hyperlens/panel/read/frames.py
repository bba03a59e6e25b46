"""Frames from Python, pandas' or polars', as sources."""

import sys
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.panel.read.source import Source, clean_header, frame_source


def python_source(data: Any, name: str) -> Source:
    """A source that reads from a pandas or polars frame."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        data = _from_pandas(data, pandas, name)
    if not isinstance(data, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"{name}: got a {type(data).__name__}. Give a pandas or polars DataFrame.")
    return frame_source(data, name)


def _from_pandas(frame: Any, pandas: Any, source: str) -> pl.DataFrame:
    if frame.index.name is None and isinstance(
        frame.index, pandas.DatetimeIndex | pandas.PeriodIndex
    ):
        frame = frame.rename_axis("date")
    # Named as in pandas' Parquet files, so that both are read alike.
    named = [(str(tuple(map(str, n))) if isinstance(n, tuple) else n, c) for n, c in frame.items()]
    for number, name in reversed(list(enumerate(frame.index.names))):
        level = frame.index.get_level_values(number)
        if name not in frame.columns and (name or not isinstance(level, pandas.RangeIndex)):
            named.insert(0, (name or f"__index_level_{number}__", level.to_series()))
    columns, header = [], clean_header(source, [name for name, _ in named])
    for name, (_, column) in zip(header, named, strict=True):
        if isinstance(column.dtype, pandas.PeriodDtype):
            column = column.dt.to_timestamp(how="end")
        elif column.dtype == object:
            column = column.astype("string")  # May mix numbers, dates and text.
        columns.append(pl.from_pandas(column.to_frame(name)).to_series())
    return pl.DataFrame(columns)
