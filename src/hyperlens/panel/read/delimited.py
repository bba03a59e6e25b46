"""CSV and its relatives: compression, encoding, delimiter and header are found, not declared."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv

from hyperlens.common.errors import InputError, log
from hyperlens.panel.read.source import (
    HEAD_ROWS,
    ROW,
    Source,
    clean_header,
    find_header,
    grid_source,
)
from hyperlens.panel.read.text import detect_encoding, open_decompressed

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 4 << 20
_BLOCK_BYTES = 16 << 20
_MAX_RAGGED_ROWS = 50


@dataclass(frozen=True)
class _Dialect:
    """How a delimited file is written: its encoding, its delimiter and its header."""

    encoding: str
    delimiter: str
    header: tuple[str, ...]
    header_line: int


def delimited_source(path: Path, encoding: str | None, *, first_table: bool = False) -> Source:
    """Open a CSV or other delimited text file, which may be compressed.

    With `first_table`, other tables may follow after an empty line, as in French's files.
    """
    encoding = encoding or detect_encoding(path)
    with open_decompressed(path) as stream:
        head = stream.read(_HEAD_BYTES).decode(encoding, errors="replace")
    if not head.strip():
        raise InputError(f"{path}: the file is empty. It needs a header and a row per firm-month.")
    if "\0" in head:
        raise InputError(f"{path}: this is not a format that hyperlens reads. Save it as CSV.")
    lines = io.StringIO(head, newline=None).readlines()[:HEAD_ROWS]
    dialect = _detect_dialect(str(path), lines, encoding)
    if first_table:
        return _first_table(path, dialect)
    if any(
        n.strip() and not n.lower().startswith("sep=") for n in lines[: dialect.header_line - 1]
    ):
        log.warning(
            "%s: the header is on line %d; what is above is skipped.", path, dialect.header_line
        )
    return Source(
        str(path), dialect.header, partial(_read_batches, path, dialect), "line", dialect.delimiter
    )


def _first_table(path: Path, dialect: _Dialect) -> Source:
    with open_decompressed(path) as stream:
        lines = io.TextIOWrapper(stream, dialect.encoding).readlines()
    rows: list[list[str]] = [[] for _ in range(dialect.header_line - 1)]
    for row in csv.reader(lines[len(rows) :], delimiter=dialect.delimiter):
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(rows) >= dialect.header_line and cells:
            if not any(re.fullmatch(r"[-+(]?[\d.,eE%-]+\)?", cell) for cell in cells):
                break  # The next table's title, or a copyright line.
            if len(row) != len(dialect.header):
                raise _ragged_row_error(path, len(rows) + 1, len(row), dialect, lines[len(rows)])
        rows.append(row)
    return grid_source(rows, str(path), dialect.delimiter)


def _detect_dialect(name: str, lines: list[str], encoding: str) -> _Dialect:
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines]
        except csv.Error:
            continue
        index = find_header(rows)
        if index is not None:
            # Decimal commas also cut rows evenly, but only the true delimiter cuts out names.
            name_count = sum(cell.strip(' "\xa0')[:1].isalpha() for cell in rows[index])
            full_row_count = sum(len(row) == len(rows[index]) for row in rows[index:])
            candidates.append((name_count * full_row_count, delimiter, rows[index], index))
    if not candidates:
        raise InputError(
            f"{name}: no table found; the file starts with {lines[0].strip()[:60]!r}. "
            "Separate its columns with commas, semicolons or tabs."
        )
    _, delimiter, cells, index = max(candidates, key=lambda candidate: candidate[0])
    return _Dialect(encoding, delimiter, clean_header(name, cells), index + 1)


def _read_batches(path: Path, dialect: _Dialect, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Yield these columns as text, with each row's line number in ROW."""
    ragged_rows: list[Any] = []

    def collect_ragged_row(row: Any) -> str:
        ragged_rows.append(row)
        return "skip" if len(ragged_rows) <= _MAX_RAGGED_ROWS else "error"

    rows_read, last_line = 0, dialect.header_line
    with open_decompressed(path) as stream:
        try:
            for batch in _arrow_reader(stream, dialect, columns, collect_ragged_row):
                lines = np.arange(rows_read, rows_read + batch.num_rows) + dialect.header_line + 1
                for row in ragged_rows:
                    lines += lines >= row.number
                rows_read += batch.num_rows
                frame = pl.DataFrame(batch).with_columns(pl.Series(ROW, lines, pl.UInt32))
                data_rows = frame.filter(
                    pl.any_horizontal(pl.nth(range(len(columns))).is_not_null())
                )
                last_line = data_rows[ROW][-1] if len(data_rows) else last_line
                yield frame
        except pa.ArrowInvalid as error:
            if len(ragged_rows) > _MAX_RAGGED_ROWS:
                row = ragged_rows[0]
                raise _ragged_row_error(
                    path, row.number, row.actual_columns, dialect, row.text
                ) from None
            if "Empty CSV" not in str(error) and "Could not skip" not in str(error):
                raise
    _check_ragged_rows(path, dialect, ragged_rows, last_line)


def _arrow_reader(
    stream: IO[bytes], dialect: _Dialect, columns: Sequence[str], handler: Any
) -> Any:
    """A streaming reader of these columns as text.

    It is Arrow's, because that reports a row with too few cells where polars pads it.
    """
    return pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(
            column_names=dialect.header,
            skip_rows=dialect.header_line,
            encoding=dialect.encoding,
            block_size=_BLOCK_BYTES,
            use_threads=False,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=dialect.delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=handler,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(columns, pa.string()),
            include_columns=columns,
            null_values=[""],
            strings_can_be_null=True,
        ),
    )


def _check_ragged_rows(
    path: Path, dialect: _Dialect, ragged_rows: list[Any], last_line: int
) -> None:
    """Refuse a row of the wrong width, unless it is blank, a comment or a closing note."""
    for row in ragged_rows:
        text = row.text.strip(f" \t\x1a{dialect.delimiter}")
        if not text:
            continue
        is_prose = sum(map(str.isalpha, text)) > len(text) / 2 and not text[0].isdigit()
        if not (text.startswith("#") or (row.number > last_line and is_prose)):
            raise _ragged_row_error(path, row.number, row.actual_columns, dialect, row.text)
        log.warning("%s, line %d: skipped the note %r.", path, row.number, text[:60])


def _ragged_row_error(
    path: Path, line: int, cells: int, dialect: _Dialect, text: str
) -> InputError:
    return InputError(
        f"{path}, line {line}: {cells} cells, but the header has "
        f"{len(dialect.header)}: {text.strip()[:80]!r}. Mend the line; if it is the last, "
        "the file may have been cut short."
    )
