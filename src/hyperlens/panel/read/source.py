"""A table of any format, offered in batches so that its text is never in memory at once."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from hyperlens.common.errors import InputError

ROW = "\0row"  # The column that holds each row's place; no header can collide with it.
HEAD_ROWS = 200
MAX_COLUMNS = 50_000
MAX_ROWS = 100_000_000
_BATCH_CELLS = 20_000_000


@dataclass(frozen=True)
class Source:
    """An opened table: its name, its columns, and a function that reads them in batches."""

    name: str
    columns: tuple[str, ...]
    batches: Callable[[Sequence[str]], Iterator[pl.DataFrame]]
    unit: str = "row"
    delimiter: str | None = None

    def find(self, name: str) -> str | None:
        """The column of that name, in any letter case as long as only one fits."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if same_name(column, name)]
        return matches[0] if len(matches) == 1 else None

    def error(self, row: int, column: str, message: str) -> InputError:
        """An error that names the file, the row and the column."""
        return InputError(f"{self.name}, {self.unit} {row}, column {column!r}: {message}")


def same_name(first: str, second: str) -> bool:
    """Whether two column names are equal, ignoring case and taking underscores for spaces."""
    return _normalize_name(first) == _normalize_name(second)


def _normalize_name(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def clean_header(name: str, cells: Sequence[object]) -> tuple[str, ...]:
    """The header's names, trimmed and checked for duplicates.

    A column without one is called what pandas calls it.
    """
    if len(cells) > MAX_COLUMNS:
        raise InputError(
            f"{name}: over the limit of {MAX_COLUMNS:,} columns. Export only those that you need."
        )
    header = tuple(
        " ".join(str(cell).strip("\ufeff").split()) or f"Unnamed: {index}"
        for index, cell in enumerate(cells)
    )
    if len(set(header)) < len(header):
        duplicate = Counter(header).most_common(1)[0][0]
        raise InputError(f"{name}: two columns are called {duplicate!r}. Rename or remove one.")
    return header


def check_row_limit(name: str, rows: int) -> None:
    """Refuse a table of more than MAX_ROWS rows."""
    if rows > MAX_ROWS:
        raise InputError(f"{name}: over the limit of {MAX_ROWS:,} rows. Give one per firm-month.")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The index of the header: the first row that is mostly filled. Titles above it are not."""
    filled_counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widths = Counter(len(row) for row, count in zip(rows, filled_counts, strict=True) if count > 1)
    if not widths:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    max_filled = max(
        count for row, count in zip(rows, filled_counts, strict=True) if len(row) == width
    )
    return next(
        index for index, count in enumerate(filled_counts) if count >= max(2, 0.7 * max_filled)
    )


def grid_source(rows: Sequence[Sequence[str]], name: str, delimiter: str | None = None) -> Source:
    """A source from cells in memory, such as a sheet's, with titles above the header skipped."""
    index = find_header(rows[:HEAD_ROWS])
    if index is None:
        raise InputError(f"{name}: no table found. It needs a header row, and rows of data below.")
    header = clean_header(name, rows[index])
    body = [[*row, *[""] * (len(header) - len(row))] for row in rows[index + 1 :]]
    cells = (
        pl.Series(column, [row[position] or None for row in body], pl.String)
        for position, column in enumerate(header)
    )
    frame = pl.DataFrame(cells).with_row_index(ROW, index + 2)
    return Source(name, header, lambda columns: iter([frame[[ROW, *columns]]]), "row", delimiter)


def frame_source(frame: pl.DataFrame | pl.LazyFrame, name: str) -> Source:
    """A source that reads from a polars frame."""
    lazy = frame.lazy()
    raw_names = lazy.collect_schema().names()
    header = clean_header(name, raw_names)
    positions = {column: index for index, column in enumerate(header)}
    check_row_limit(name, lazy.select(pl.len()).collect().item())

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        selection = lazy.select(pl.nth(positions[column]).alias(column) for column in columns)
        try:
            yield from selection.with_row_index(ROW, 1).collect_batches(
                chunk_size=_BATCH_CELLS // len(columns)
            )
        except (pl.exceptions.PolarsError, OSError) as error:
            raise unreadable_error(name, error) from None

    return Source(name, header, batches)


def unreadable_error(name: str, error: BaseException) -> InputError:
    """The error for a file that cannot be read, quoting the first line of its cause."""
    cause = (str(error).splitlines() or [type(error).__name__])[0]
    return InputError(f"{name}: cannot be read ({cause}). Export or download it again.")
