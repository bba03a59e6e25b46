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
from hyperlens.panel.read.cells import cells_source, ragged_row_error, split_tables
from hyperlens.panel.read.header import find_header, read_header
from hyperlens.panel.read.source import HEAD_ROWS, ROW, Source
from hyperlens.panel.read.text import detect_encoding, open_decompressed

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 4 << 20
_MAX_STACKED_BYTES = 64 << 20
_BLOCK_BYTES = 16 << 20
# Each batch takes time for each column, so a wider table must not come in more batches.
_COLUMNS_A_BLOCK = 1000
_MAX_RAGGED_ROWS = 50


@dataclass(frozen=True)
class _Dialect:
    """How a delimited file is written: its encoding, its delimiter and its header."""

    encoding: str
    delimiter: str
    header: tuple[str, ...]
    header_line: int  # The last, if it has several.


def delimited_source(path: Path, encoding: str | None, table: str | None) -> Source:
    """Open a CSV or other delimited text file, which may be compressed."""
    name, encoding = str(path), encoding or detect_encoding(path)
    head, is_whole = _read_text(path, encoding, _HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. It needs a header and a row per firm-month.")
    if "\0" in head:
        raise InputError(f"{path}: this is not a format that hyperlens reads. Save it as CSV.")
    delimiter, rows, index = _find_delimiter(name, head.split("\n", HEAD_ROWS)[:HEAD_ROWS])
    has_title = any("".join(row).strip() not in ("", "sep=") for row in rows[:index])
    if not is_whole and (has_title or table):  # Only such a large file is searched for tables.
        head, is_whole = _read_text(path, encoding, _MAX_STACKED_BYTES)
    if is_whole and (table or _has_breaks(head.split("\n", index + 1)[-1], delimiter)):
        all_rows = _split_text(head, delimiter)
        if table or len(split_tables(all_rows, index)) > 1:
            return cells_source(all_rows, name, table, delimiter)
    elif table:
        raise InputError(f"{path}: too large to choose a `table` from. Save that table by itself.")
    header = read_header(rows, index, name)
    if has_title:
        log.warning("%s: the header is on line %d; what is above is skipped.", path, index + 1)
    dialect = _Dialect(encoding, delimiter, header.names, header.end)
    return Source(name, header.names, partial(_read_batches, path, dialect), "line", delimiter)


def _read_text(path: Path, encoding: str, most_bytes: int) -> tuple[str, bool]:
    """The start of the file, with one kind of line end, and whether that is all of it."""
    with open_decompressed(path) as stream:
        content = stream.read(most_bytes)
    text = io.StringIO(content.decode(encoding, errors="replace"), newline=None).read()
    return text, len(content) < most_bytes


def _has_breaks(body: str, delimiter: str) -> bool:
    """Whether some line has only one cell, as a title or an empty line between tables has."""
    return bool(re.search(rf"\n[^\n{delimiter}]*[ {delimiter}]*\n", body.rstrip()))


def _split_lines(lines: list[str], delimiter: str) -> list[list[str]]:
    return [next(csv.reader([line], delimiter=delimiter), []) for line in lines]


def _split_text(text: str, delimiter: str) -> list[list[str]]:
    """A row for each line. One whose quoted cell has line breaks is followed by empty ones."""
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    for row in reader:
        rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
    return rows


def _find_delimiter(name: str, lines: list[str]) -> tuple[str, list[list[str]], int]:
    """The delimiter, the lines cut by it, and the index of the header."""
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            rows = _split_lines(lines, delimiter)
        except csv.Error:
            continue
        index = find_header(rows)
        if index is not None:
            # Decimal commas also cut rows evenly, but only the true delimiter cuts out names.
            name_count = sum(cell.strip(' "\xa0')[:1].isalpha() for cell in rows[index])
            full_row_count = sum(len(row) == len(rows[index]) for row in rows[index:])
            candidates.append((name_count * full_row_count, delimiter, rows, index))
    if not candidates:
        raise InputError(
            f"{name}: no table found; the file starts with {lines[0].strip()[:60]!r}. "
            "Separate its columns with commas, semicolons or tabs."
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]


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
                raise _ragged_row_error(path, dialect, ragged_rows[0]) from None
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
            block_size=_BLOCK_BYTES * (1 + len(columns) // _COLUMNS_A_BLOCK),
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
            raise _ragged_row_error(path, dialect, row)
        log.warning("%s, line %d: skipped the note %r.", path, row.number, text[:60])


def _ragged_row_error(path: Path, dialect: _Dialect, row: Any) -> InputError:
    width = len(dialect.header)
    return ragged_row_error(str(path), row.number, row.actual_columns, width, row.text)
