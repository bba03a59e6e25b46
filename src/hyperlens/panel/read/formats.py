"""Tell a file's format from its first bytes, and take frames from Python."""

import sys
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.errors import InputError
from hyperlens.panel.read.delimited import delimited_source
from hyperlens.panel.read.source import Source, clean_header, frame_source, unreadable


def open_file(path: Path) -> Source:
    try:
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(b"PAR1"):
            return frame_source(pl.scan_parquet(path, glob=False), str(path))
        return delimited_source(path)
    except (pl.exceptions.PolarsError, OSError) as error:
        raise unreadable(str(path), error) from None


def open_frame(data: Any) -> Source:
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        data = _from_pandas(data, pandas)
    if not isinstance(data, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"data: got a {type(data).__name__}. Give a pandas or polars DataFrame.")
    return frame_source(data, "data")


def _from_pandas(frame: Any, pandas: Any) -> pl.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    columns = []
    for name, (_, column) in zip(clean_header("data", frame.columns), frame.items(), strict=True):
        if isinstance(column.dtype, pandas.PeriodDtype):
            column = column.dt.to_timestamp(how="end")
        elif column.dtype == object:
            column = column.astype("string")  # May mix numbers, dates and text.
        columns.append(pl.from_pandas(column.to_frame(name)).to_series())
    return pl.DataFrame(columns)
