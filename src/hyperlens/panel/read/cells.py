"""Cells in memory as a table: a sheet, or a text file with several tables one below another."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.panel.read.dates import is_date_like, is_year
from hyperlens.panel.read.header import Header, Row, find_header, is_value, read_header
from hyperlens.panel.read.source import HEAD_ROWS, ROW, Source


@dataclass
class Block:
    """One of a file's tables: its title, and the indices of its header and of its rows."""

    title: str
    header: int
    start: int
    stop: int


def cells_source(
    rows: Sequence[Row], name: str, table: str | None, delimiter: str | None = None
) -> Source:
    """The table that `table` names, or the first with dates. Titles above it are skipped."""
    index = find_header(rows[:HEAD_ROWS])
    if index is None:
        raise InputError(f"{name}: no table found. It needs a header row, and rows of data below.")
    blocks = split_tables(rows, index)
    block = _choose(blocks, rows, name, table)
    header = read_header(rows, block.header, name)
    header = Header(header.names, max(header.end, block.start))
    unit, width = "line" if delimiter else "row", len(header.names)
    body = rows[header.end : block.stop if len(blocks) > 1 else None]
    for number, row in enumerate(body, header.end + 1):
        if delimiter and len(row) != width and "".join(row).strip():
            raise ragged_row_error(name, number, len(row), width, delimiter.join(row))
    cells = [
        pl.Series(column, [row[i] or None if i < len(row) else None for row in body], pl.String)
        for i, column in enumerate(header.names)
    ]
    frame = pl.DataFrame(cells).with_row_index(ROW, header.end + 1)
    return Source(name, header.names, lambda names: iter([frame[[ROW, *names]]]), unit, delimiter)


def split_tables(rows: Sequence[Row], first_header: int) -> list[Block]:
    """The tables in these rows.

    Another starts after a title or an empty row, with a header, or with years after months.
    """
    title = next((text for row in reversed(rows[:first_header]) if (text := _text(row))), "")
    blocks = [Block(title, first_header, first_header + 1, first_header + 1)]
    between: list[int] = []  # The rows without data since the last with some.
    for index in range(first_header + 1, len(rows)):
        row, block = rows[index], blocks[-1]
        if row == rows[block.header] or not any(map(is_value, row)):
            between.append(index)
            continue
        if block.stop > block.start and (later := _next_block(rows, between, index, block)):
            blocks.append(later)
        blocks[-1].stop, between = index + 1, []
    return blocks


def _next_block(rows: Sequence[Row], between: list[int], index: int, last: Block) -> Block | None:
    filled = [i for i in between if _text(rows[i]) and not _text(rows[i]).startswith("#")]
    headers = [
        i for i in filled if len(rows[i]) == len(rows[index]) and "".join(rows[i][1:]).strip()
    ]
    titles = [_text(rows[i]) for i in filled if not headers or i < headers[0]]
    if headers and (titles or rows[headers[0]] != rows[last.header]) and between[0] < headers[0]:
        return Block(" ".join(titles), headers[0], headers[0] + 1, index)
    if titles and not headers and is_year(rows[index][0]) and is_date_like(rows[last.stop - 1][0]):
        return Block(" ".join(titles), last.header, index, index)
    return None


def _text(row: Row) -> str:
    return ", ".join(filter(None, (" ".join(cell.split()) for cell in row)))


def _choose(blocks: list[Block], rows: Sequence[Row], name: str, table: str | None) -> Block:
    labels = [
        f"{n} ({textwrap.shorten(b.title, 60, placeholder='...')})" if b.title else str(n)
        for n, b in enumerate(blocks, 1)
    ]
    if table is not None:
        wanted = " ".join(table.casefold().split())
        matches = [b for n, b in enumerate(blocks, 1) if wanted in (str(n), b.title.casefold())]
        matches = matches or [
            b for b in blocks if wanted in b.title.casefold() and not wanted.isdigit()
        ]
        if len(matches) != 1:
            raise InputError(
                f"{name}: `table` is {table!r}, which fits {len(matches)} of its tables: "
                f"{'; '.join(labels)}. Give the number of one."
            )
        return matches[0]
    dated = [b for b in blocks if b.stop > b.start and any(map(is_date_like, rows[b.stop - 1][:3]))]
    chosen = (dated or blocks)[0]
    if len(dated or blocks) > 1:  # Tables of years are no choice beside one of months.
        others = (
            label
            for label, b in zip(labels, blocks, strict=True)
            if b in (dated or blocks) and b is not chosen
        )
        log.warning(
            "%s: reading table %s. The key `table` names another: %s.",
            *(name, labels[blocks.index(chosen)], "; ".join(others)),
        )
    return chosen


def ragged_row_error(name: str, line: int, cells: int, width: int, text: str) -> InputError:
    """The error for a line with more or fewer cells than the header."""
    return InputError(
        f"{name}, line {line}: {cells} cells, but the header has {width}: {text.strip()[:80]!r}. "
        "Mend the line; if it is the last, the file may have been cut short."
    )
