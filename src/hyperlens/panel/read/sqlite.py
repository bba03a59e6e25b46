"""A table of a SQLite file, which is opened for reading only."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.panel.read.parts import ROWS_LOOKED_AT, choose_part
from hyperlens.panel.read.source import ROW, Source, clean_header, unreadable_error
from hyperlens.spec.schema import File

SQLITE_MAGIC = b"SQLite format 3\0"
_BATCH_CELLS = 2_000_000


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(
            sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False)
        ) as database:
            yield database
    except sqlite3.Error as error:
        raise unreadable_error(str(path), error) from None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def sqlite_source(path: Path, options: File) -> Source:
    """The table or view that the options name; by default the longest table of data."""
    with _connected(path) as database:
        kinds = database.execute(
            "SELECT name, type FROM sqlite_master "
            "WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'"
        ).fetchall()
        heights = {
            name: database.execute(f"SELECT count(*) FROM {_quoted(name)}").fetchone()[0]
            if kind == "table" and options.table is None
            else 0
            for name, kind in kinds
        }

        def first_rows(name: str) -> list[tuple[object, ...]]:
            return database.execute(f"SELECT * FROM {_quoted(name)}").fetchmany(ROWS_LOOKED_AT)

        quoted = _quoted(choose_part(str(path), heights, options, "table", first_rows))
        stored = [c[0] for c in database.execute(f"SELECT * FROM {quoted} LIMIT 0").description]
    header = clean_header(str(path), stored)

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        selection, start = ", ".join(_quoted(stored[header.index(c)]) for c in columns), 1
        with _connected(path) as database:
            # Not by an index, which would give the rows in an order that depends on the columns.
            cursor = database.execute(f"SELECT {selection} FROM {quoted} NOT INDEXED")
            while rows := cursor.fetchmany(_BATCH_CELLS // len(columns)):
                cells = list(map(_series, columns, zip(*rows, strict=True)))
                yield pl.DataFrame(cells).with_row_index(ROW, start)
                start += len(rows)

    return Source(str(path), header, batches, has_r_dates=True)


def _series(name: str, cells: Sequence[Any]) -> pl.Series:
    """Each cell has a type of its own."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float}:
        return pl.Series(name, cells, pl.Float64 if float in kinds else pl.Int64, strict=False)
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
