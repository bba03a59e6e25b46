"""Tell a file's format from its first bytes, and take frames from Python."""

import sys
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import suggest
from hyperlens.panel.read.cells import cells_source
from hyperlens.panel.read.delimited import delimited_source
from hyperlens.panel.read.header import without_label_rows
from hyperlens.panel.read.levels import without_levels
from hyperlens.panel.read.source import (
    Source,
    clean_header,
    frame_source,
    unreadable_error,
)
from hyperlens.spec.schema import File

_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def open_file(path: Path, options: File | None = None) -> Source:
    """Open a data file of any supported format, or a folder of Parquet files."""
    try:
        return _tidy(_open_table(path, options or File()))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's library has errors of its own for a damaged file.
        raise unreadable_error(str(path), error) from None


def _tidy(source: Source) -> Source:
    return without_levels(without_label_rows(source))


def _open_table(path: Path, options: File) -> Source:
    if path.is_dir():
        return frame_source(_scan_parquet_folder(path), str(path))
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(_XLS_MAGIC) or _is_workbook(path, head):
        return _open_workbook(path, options)
    reader = _binary_reader_for(path, head)
    if reader is None:
        return delimited_source(path, options.encoding, options.table)
    if options.table is not None:
        raise InputError(f"{path}: it has only one table. Remove the key `table`.")
    return _frame_source(reader(path), str(path))


def data_files(path: Path) -> list[Path]:
    """The file itself, or a folder's Parquet files."""
    if not path.is_dir():
        return [path]
    files = (file for file in path.rglob("*") if file.suffix.lower() in (".parquet", ".pq"))
    return sorted(f for f in files if f.is_file() and not f.name.startswith((".", "_")))


def _binary_reader_for(path: Path, head: bytes) -> Callable[[Path], Any] | None:
    if head.startswith(b"PAR1"):
        return lambda path: pl.scan_parquet(path, glob=False)
    if head.startswith((b"ARROW1", b"FEA1")):
        return _read_feather
    if head.startswith(_SAS_MAGIC):
        return _read_sas
    return _read_stata if head.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta" else None


def _scan_parquet_folder(path: Path) -> pl.LazyFrame:
    parts = []
    for file in data_files(path):
        # Partitioned datasets keep a column's value in folder names, such as month=2020-01.
        keys = dict(
            part.split("=", 1) for part in file.relative_to(path).parent.parts if "=" in part
        )
        values = {
            k: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in keys.items()
        }
        part = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        stored_columns = part.collect_schema().names()
        parts.append(
            part.with_columns(
                pl.lit(v, pl.String).alias(k) for k, v in values.items() if k not in stored_columns
            )
        )
    if not parts:
        raise InputError(f"{path}: the folder holds no .parquet file. Name the data file itself.")
    return pl.concat(parts, how="diagonal_relaxed")


def _read_feather(path: Path) -> pl.DataFrame:
    from pyarrow import feather

    return pl.DataFrame(feather.read_table(path))


def _read_stata(path: Path) -> Any:
    import pandas

    return pandas.read_stata(path, convert_categoricals=False)


def _read_sas(path: Path) -> Any:
    import pyreadstat

    return pyreadstat.read_sas7bdat(path, output_format="polars")[0]


def _is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def _open_workbook(path: Path, options: File) -> Source:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names, sheet = book.sheet_names, options.sheet
    if sheet is None:
        heights = {name: book.get_sheet_by_name(name).height for name in names}
        sheet = max(names, key=heights.__getitem__)
        if sum(height > 0 for height in heights.values()) > 1:
            log.info(
                "%s: reading %r, its longest sheet. The key `sheet` names another.", path, sheet
            )
    elif sheet not in names:
        raise InputError(f"{path}: there is no sheet {sheet!r}. {suggest(sheet, names)}")
    rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return cells_source([list(map(_cell_text, row)) for row in rows], str(path), options.table)


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(int(cell))
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def open_frame(data: Any, name: str = "data") -> Source:
    """Open a pandas or polars frame as a source."""
    return _tidy(_frame_source(data, name))


def _frame_source(data: Any, name: str) -> Source:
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
