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
    name: str
    columns: tuple[str, ...]
    batches: Callable[[Sequence[str]], Iterator[pl.DataFrame]]
    unit: str = "row"
    delimiter: str | None = None

    def find(self, name: str) -> str | None:
        """The column of that name, in any letter case as long as only one fits."""
        if name in self.columns:
            return name
        fitting = [column for column in self.columns if same_name(column, name)]
        return fitting[0] if len(fitting) == 1 else None

    def error(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {row}, column {column!r}: {message}")


def same_name(first: str, second: str) -> bool:
    return _folded(first) == _folded(second)


def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def clean_header(name: str, cells: Sequence[object]) -> tuple[str, ...]:
    """Trimmed names. A column without one is called what pandas calls it."""
    if len(cells) > MAX_COLUMNS:
        raise InputError(
            f"{name}: over the limit of {MAX_COLUMNS:,} columns. Export only those that you need."
        )
    header = tuple(
        " ".join(str(cell).strip("\ufeff").split()) or f"Unnamed: {index}"
        for index, cell in enumerate(cells)
    )
    if len(set(header)) < len(header):
        twice = Counter(header).most_common(1)[0][0]
        raise InputError(f"{name}: two columns are called {twice!r}. Rename or remove one.")
    return header


def check_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name}: over the limit of {MAX_ROWS:,} rows. Give one per firm-month.")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row that is mostly filled. Titles above it are not."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widths = Counter(len(row) for row, count in zip(rows, filled, strict=True) if count > 1)
    if not widths:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    fullest = max(count for row, count in zip(rows, filled, strict=True) if len(row) == width)
    return next(index for index, count in enumerate(filled) if count >= max(2, 0.7 * fullest))


def grid_source(rows: Sequence[Sequence[str]], name: str, delimiter: str | None = None) -> Source:
    """From cells in memory, such as a sheet's, with titles above the header skipped."""
    index = find_header(rows[:HEAD_ROWS])
    if index is None:
        raise InputError(f"{name}: no table found. It needs a header row, and rows of data below.")
    header = clean_header(name, rows[index])
    body = [[*row, *[""] * (len(header) - len(row))] for row in rows[index + 1 :]]
    cells = (
        pl.Series(column, [row[at] or None for row in body], pl.String)
        for at, column in enumerate(header)
    )
    frame = pl.DataFrame(cells).with_row_index(ROW, index + 2)
    return Source(name, header, lambda columns: iter([frame[[ROW, *columns]]]), "row", delimiter)


def frame_source(frame: pl.DataFrame | pl.LazyFrame, name: str) -> Source:
    lazy = frame.lazy()
    original = lazy.collect_schema().names()
    header = clean_header(name, original)
    place = {column: index for index, column in enumerate(header)}
    check_rows(name, lazy.select(pl.len()).collect().item())

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        chosen = lazy.select(pl.nth(place[column]).alias(column) for column in columns)
        try:
            yield from chosen.with_row_index(ROW, 1).collect_batches(
                chunk_size=_BATCH_CELLS // len(columns)
            )
        except (pl.exceptions.PolarsError, OSError) as error:
            raise unreadable(name, error) from None

    return Source(name, header, batches)


def unreadable(name: str, error: BaseException) -> InputError:
    cause = (str(error).splitlines() or [type(error).__name__])[0]
    return InputError(f"{name}: cannot be read ({cause}). Export or download it again.")
