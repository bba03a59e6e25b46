"""Find a table's header: below any titles, perhaps in two rows, and above any rows of labels."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from hyperlens.common.errors import log
from hyperlens.panel.read.dates import is_date_like
from hyperlens.panel.read.source import ROW, Source, as_text, clean_header, unnamed

Row = Sequence[str]

_NUMBER = re.compile(r"[-+(−$€£¥\s]*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[\s%)€-]*")
_MAX_LABEL_ROWS = 10


@dataclass(frozen=True)
class Header:
    """A table's column names, and the index of the first row below them."""

    names: tuple[str, ...]
    end: int


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so no title, name or unit."""
    return bool(_NUMBER.fullmatch(cell)) or is_date_like(cell)


def find_header(rows: Sequence[Row]) -> int | None:
    """The index of the header: the first row that is mostly filled. Titles above it are not."""
    filled_counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widths = Counter(len(row) for row, count in zip(rows, filled_counts, strict=True) if count > 1)
    if not widths:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    max_filled = max(
        count for row, count in zip(rows, filled_counts, strict=True) if len(row) == width
    )

    def lacks_only_first_names(index: int) -> bool:
        """As above the dates in French's files, or above the names of pandas' index."""
        row, below = rows[index], rows[index + 1] if index + 1 < len(rows) else [""]
        unnamed = len(_index_names(below)) or (bool(below) and is_value(below[0]))
        is_full = len(row) == width and 0 < filled_counts[index] == max_filled - unnamed
        return bool(unnamed) and is_full and not "".join(row[:unnamed]).strip()

    candidates = [
        index
        for index, count in enumerate(filled_counts)
        if count >= max(2, 0.7 * max_filled) or lacks_only_first_names(index)
    ]
    # Sentences with commas look like names too, but not all of their lines have the table's width.
    data = next((i for i in candidates[1:] if len(rows[i]) == width and _is_data(rows[i])), 0)
    ragged = [i for i in range(data) if filled_counts[i] and len(rows[i]) != width]
    return next((i for i in candidates if max(ragged, default=-1) < i < data), candidates[0])


def _is_data(row: Row) -> bool:
    return 2 * sum(map(is_value, row)) >= sum(bool(cell.strip()) for cell in row)


def read_header(rows: Sequence[Row], index: int, name: str) -> Header:
    """The header at or just above this row. With two rows, each name is a pair, as in pandas."""
    names, end, pairs = list(rows[index]), index + 1, None
    for top in (index, index - 1):
        cells = [[cell.strip() for cell in row] for row in rows[top : top + 3]]
        if top >= 0 and (pairs := _paired_names(cells)):
            names, end = pairs, top + 2
            break
    index_names = _index_names(rows[end]) if end < len(rows) else []
    if index_names and (pairs or not "".join(names[: len(index_names)]).strip()):
        names, end = [*index_names, *names[len(index_names) :]], end + 1
    return Header(clean_header(name, names), end)


def _index_names(row: Row) -> list[str]:
    """The names of the first columns, if this row holds nothing else: so pandas writes them."""
    names = list(itertools.takewhile(str.strip, row))
    is_whole_row = len(names) == len(row) or "".join(row[len(names) :]).strip()
    return [] if is_whole_row or any(map(is_value, names)) else names


def _paired_names(rows: list[list[str]]) -> list[str] | None:
    """The names, if the first two of these rows are a header together."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]) or not any(rows[0][1:]):
        return None
    upper, lower, keys = rows[0], rows[1], len(_index_names(rows[2]))
    width = max(index + 1 for row in (upper, lower) for index, cell in enumerate(row) if cell)
    upper, lower, unnamed = upper[:width], lower[:width], upper[width:]
    if any(is_date_like(cell) or re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in lower):
        return None
    is_merged = not all(upper[1:]) and sum(map(bool, upper)) > 1  # The text is in the first cell.
    if not (_repeats(upper) or (_repeats(lower) and (is_merged or keys))):
        return None
    for index in range(1, len(upper)):
        upper[index] = upper[index] or upper[index - 1]
    pairs = zip(upper, lower, strict=True)
    names = [str(pair) if all(pair) else "".join(pair) for pair in pairs]
    return None if _repeats(names) or not all(lower[max(1, keys) :]) else names + unnamed


def _repeats(cells: list[str]) -> bool:
    return len(set(filter(None, cells))) < sum(map(bool, cells))


def without_label_rows(source: Source) -> Source:
    """The table without the rows of labels or units that stand between its header and its data."""
    head = source.sample.head(_MAX_LABEL_ROWS + 1).drop(ROW)
    texts = zip(*(as_text(unnamed(column)).to_list() for column in head), strict=True)
    rows = [[cell.strip() for cell in row if cell and cell.strip()] for row in texts]
    first = next((index for index, row in enumerate(rows) if any(map(is_value, row))), 0)
    numbers = source.sample[ROW]
    if not (labels := {numbers[index]: row for index, row in enumerate(rows[:first]) if row}):
        return source
    log.warning(
        "%s: skipped as labels or units (%r).",
        source.place(*labels),
        next(iter(labels.values()))[0],
    )

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        for batch in source.batches(columns):
            yield batch.filter(batch[ROW] >= numbers[first])

    return replace(source, batches=batches)
