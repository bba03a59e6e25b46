"""CSV and its relatives: compression, encoding, delimiter and header are found, not declared."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv

from hyperlens.common.decoding import marked_encoding
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed
from hyperlens.panel.read.source import (
    HEAD_ROWS,
    ROW,
    Source,
    clean_header,
    find_header,
    grid_source,
    unreadable,
)

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 4 << 20
_BLOCK_BYTES = 16 << 20
_MAX_NOTES = 50


@dataclass(frozen=True)
class _Layout:
    encoding: str
    delimiter: str
    header: tuple[str, ...]
    header_line: int


def delimited_source(path: Path, encoding: str | None, *, first_table: bool = False) -> Source:
    """With `first_table`, other tables may follow after an empty line, as in French's files."""
    encoding = encoding or _encoding(path)
    with _opened(path) as stream:
        head = stream.read(_HEAD_BYTES).decode(encoding, errors="replace")
    if not head.strip():
        raise InputError(f"{path}: the file is empty. It needs a header and a row per firm-month.")
    if "\0" in head:
        raise InputError(f"{path}: this is not a format that hyperlens reads. Save it as CSV.")
    lines = io.StringIO(head, newline=None).readlines()[:HEAD_ROWS]
    layout = _find_layout(str(path), lines, encoding)
    if first_table:
        return _first_table(path, layout)
    if any(n.strip() and not n.lower().startswith("sep=") for n in lines[: layout.header_line - 1]):
        log.warning(
            "%s: the header is on line %d; what is above is skipped.", path, layout.header_line
        )
    return Source(
        str(path), layout.header, partial(_batches, path, layout), "line", layout.delimiter
    )


def _first_table(path: Path, layout: _Layout) -> Source:
    with _opened(path) as stream:
        lines = io.TextIOWrapper(stream, layout.encoding).readlines()
    rows: list[list[str]] = [[] for _ in range(layout.header_line - 1)]
    for row in csv.reader(lines[len(rows) :], delimiter=layout.delimiter):
        filled = [cell.strip() for cell in row if cell.strip()]
        if len(rows) >= layout.header_line and filled:
            if not any(re.fullmatch(r"[-+(]?[\d.,eE%-]+\)?", cell) for cell in filled):
                break  # The next table's title, or a copyright line.
            if len(row) != len(layout.header):
                raise _uneven_error(path, len(rows) + 1, len(row), layout, lines[len(rows)])
        rows.append(row)
    return grid_source(rows, str(path), layout.delimiter)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            magic = file.read(4)
            file.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file))
            elif magic == b"PK\x03\x04":
                archive = zipfile.ZipFile(file)
                yield archive.open(_only_member(path, archive))
            else:
                yield file
    except (OSError, EOFError, UnicodeError, zlib.error, zipfile.BadZipFile, pa.ArrowInvalid) as e:
        raise unreadable(str(path), e) from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(
            f"{path}: the archive holds {listed(names) or 'nothing'}. "
            "Unpack it, and name the one CSV file to read."
        )
    return names[0]


def _encoding(path: Path) -> str:
    with _opened(path) as stream:
        block = stream.read(_BLOCK_BYTES)
        marked = marked_encoding(block)
        if marked or b"\0" in block:
            return marked or "utf-8"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = stream.read(_BLOCK_BYTES)
        except UnicodeDecodeError:
            log.warning(
                "%s is not UTF-8: read as Windows-1252. The key `encoding` names another.", path
            )
            return "cp1252"
    return "utf-8"


def _find_layout(name: str, lines: list[str], encoding: str) -> _Layout:
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            rows = [next(csv.reader([line], delimiter=delimiter), []) for line in lines]
        except csv.Error:
            continue
        index = find_header(rows)
        if index is not None:
            # Decimal commas also cut rows evenly, but only the true delimiter cuts out names.
            names = sum(cell.strip(' "\xa0')[:1].isalpha() for cell in rows[index])
            even = sum(len(row) == len(rows[index]) for row in rows[index:])
            candidates.append((names * even, delimiter, rows[index], index))
    if not candidates:
        raise InputError(
            f"{name}: no table found; the file starts with {lines[0].strip()[:60]!r}. "
            "Separate its columns with commas, semicolons or tabs."
        )
    _, delimiter, cells, index = max(candidates, key=lambda candidate: candidate[0])
    return _Layout(encoding, delimiter, clean_header(name, cells), index + 1)


def _batches(path: Path, layout: _Layout, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    uneven: list[Any] = []

    def set_aside(row: Any) -> str:
        uneven.append(row)
        return "skip" if len(uneven) <= _MAX_NOTES else "error"

    read, last_line = 0, layout.header_line
    with _opened(path) as stream:
        try:
            for batch in _arrow_reader(stream, layout, columns, set_aside):
                lines = np.arange(read, read + batch.num_rows) + layout.header_line + 1
                for row in uneven:
                    lines += lines >= row.number
                read += batch.num_rows
                frame = pl.DataFrame(batch).with_columns(pl.Series(ROW, lines, pl.UInt32))
                used = frame.filter(pl.any_horizontal(pl.nth(range(len(columns))).is_not_null()))
                last_line = used[ROW][-1] if len(used) else last_line
                yield frame
        except pa.ArrowInvalid as error:
            if len(uneven) > _MAX_NOTES:
                row = uneven[0]
                raise _uneven_error(
                    path, row.number, row.actual_columns, layout, row.text
                ) from None
            if "Empty CSV" not in str(error) and "Could not skip" not in str(error):
                raise
    _check_uneven(path, layout, uneven, last_line)


def _arrow_reader(stream: IO[bytes], layout: _Layout, columns: Sequence[str], handler: Any) -> Any:
    """Arrow's reader, because it reports a row with too few cells where polars pads it."""
    return pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(
            column_names=layout.header,
            skip_rows=layout.header_line,
            encoding=layout.encoding,
            block_size=_BLOCK_BYTES,
            use_threads=False,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter,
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


def _check_uneven(path: Path, layout: _Layout, uneven: list[Any], last_line: int) -> None:
    """A row of the wrong width is an error, unless it is blank, a comment or a closing note."""
    for row in uneven:
        text = row.text.strip(f" \t\x1a{layout.delimiter}")
        if not text:
            continue
        is_prose = sum(map(str.isalpha, text)) > len(text) / 2 and not text[0].isdigit()
        if not (text.startswith("#") or (row.number > last_line and is_prose)):
            raise _uneven_error(path, row.number, row.actual_columns, layout, row.text)
        log.warning("%s, line %d: skipped the note %r.", path, row.number, text[:60])


def _uneven_error(path: Path, line: int, cells: int, layout: _Layout, text: str) -> InputError:
    return InputError(
        f"{path}, line {line}: {cells} cells, but the header has "
        f"{len(layout.header)}: {text.strip()[:80]!r}. Mend the line; if it is the last, "
        "the file may have been cut short."
    )
