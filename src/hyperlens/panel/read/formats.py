"""Tell a file's format from its first bytes, and take frames from Python."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.panel.read.cells import cells_source
from hyperlens.panel.read.delimited import delimited_source
from hyperlens.panel.read.folders import folder_source
from hyperlens.panel.read.frames import python_source
from hyperlens.panel.read.header import without_label_rows
from hyperlens.panel.read.levels import without_levels
from hyperlens.panel.read.parts import ROWS_LOOKED_AT, choose_part
from hyperlens.panel.read.r_data import R_MAGIC, read_r_frame
from hyperlens.panel.read.source import Source, unreadable_error
from hyperlens.panel.read.sqlite import SQLITE_MAGIC, sqlite_source
from hyperlens.panel.read.text import open_decompressed
from hyperlens.spec.schema import File

_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def open_file(path: Path, options: File | None = None) -> Source:
    """Open a data file of any supported format, or a folder of them."""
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
        return folder_source(path, lambda file: open_file(file, options))
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(_XLS_MAGIC) or _is_workbook(path, head):
        return _open_workbook(path, options)
    if head.startswith(SQLITE_MAGIC):
        return sqlite_source(path, options)
    reader = _binary_reader_for(path, head)
    if reader is None:
        with open_decompressed(path) as stream:
            if (start := stream.read(5)).startswith(R_MAGIC):
                return python_source(read_r_frame(start + stream.read(), path, options), str(path))
        return delimited_source(path, options.encoding, options.table)
    if options.table is not None:
        raise InputError(f"{path}: it has only one table. Remove the key `table`.")
    return python_source(reader(path), str(path))


def _binary_reader_for(path: Path, head: bytes) -> Callable[[Path], Any] | None:
    if head.startswith(b"PAR1"):
        return lambda path: pl.scan_parquet(path, glob=False)
    if head.startswith((b"ARROW1", b"FEA1")):
        return _read_feather
    if head.startswith(_SAS_MAGIC):
        return _read_sas
    return _read_stata if head.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta" else None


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
    heights = {
        name: 0 if options.sheet else book.get_sheet_by_name(name).height
        for name in book.sheet_names
    }
    sheet = choose_part(
        str(path),
        heights,
        options,
        "sheet",
        lambda name: book.get_sheet_by_name(name).to_python(nrows=ROWS_LOOKED_AT),
    )
    rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return cells_source([list(map(_cell_text, row)) for row in rows], str(path), options.table)


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(int(cell))
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def open_frame(data: Any, name: str = "data") -> Source:
    """Open a pandas or polars frame as a source."""
    return _tidy(python_source(data, name))
