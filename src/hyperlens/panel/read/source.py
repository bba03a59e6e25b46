"""A table of any format, offered in batches so that its text is never in memory at once."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.text import listed
from hyperlens.panel.notices import repeated_notices

ROW = "\0row"  # The column that holds each row's place; no header can collide with it.
FILE_NAME = "file name"  # The column that says which file of a folder a row is from.
HEAD_ROWS = 200
MAX_COLUMNS = 50_000
MAX_ROWS = 100_000_000
_BATCH_CELLS, _BATCH_ROWS = 20_000_000, 1_000_000
_SAMPLE_CELLS = 200_000


@dataclass(frozen=True)
class Source:
    """An opened table: its name, its columns, and a function that reads them in batches."""

    name: str
    columns: tuple[str, ...]
    batches: Callable[[Sequence[str]], Iterator[pl.DataFrame]]
    unit: str = "row"
    delimiter: str | None = None
    # For a table made of several files: the file of a row, and its number there.
    origin: Callable[[int], tuple[str, int]] | None = None
    has_r_dates: bool = False  # Whether small numbers among its dates are days since 1970.

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows of every column, with ROW: enough to tell what a column holds."""
        wanted, batches = max(HEAD_ROWS, _SAMPLE_CELLS // len(self.columns)), []
        with repeated_notices(0):  # They are given when the table is read.
            for batch in self.batches(self.columns):
                batches.append(batch.head(wanted)[[ROW, *self.columns]])
                if sum(map(len, batches)) >= wanted or len(batches) >= HEAD_ROWS:
                    break
        if not batches:
            return pl.DataFrame(schema={ROW: pl.UInt32} | dict.fromkeys(self.columns, pl.String))
        return pl.concat(batches, how="vertical_relaxed").head(wanted)

    def find(self, name: str) -> str | None:
        """The column of that name, in any letter case as long as only one fits."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if same_name(column, name)]
        return matches[0] if len(matches) == 1 else None

    def place(self, *rows: int) -> str:
        """The file and the numbers of these rows, for a message."""
        places = [self.origin(row) if self.origin else (self.name, row) for row in rows]
        by_file = {name: [row for other, row in places if other == name] for name, _ in places}
        return " and ".join(
            f"{name}, {self.unit}{'s' if len(numbers) > 1 else ''} {listed(numbers, 4)}"
            for name, numbers in by_file.items()
        )

    def error(self, row: int, column: str, message: str) -> InputError:
        """An error that names the file, the row and the column."""
        return InputError(f"{self.place(row)}, column {column!r}: {message}")


def unnamed(column: pl.Series) -> pl.Series:
    """The column without its name, which polars may take for a pattern, as it does `^Illiq$`.

    Most methods of a series fail under such a name, so a file's columns are worked on without it.
    """
    return column.alias("")


def as_text(column: pl.Series) -> pl.Series:
    """A column of any type as text."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.repeat(f"a {column.dtype}", len(column), eager=True).alias(column.name)
    if isinstance(column.dtype, pl.Datetime):
        return column.dt.to_string("%Y-%m-%d %H:%M:%S" + ("%:z" if column.dtype.time_zone else ""))
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # One of pandas' own types, such as intervals.
        return pl.repeat("an object", len(column), eager=True).alias(column.name)


def same_name(first: str, second: str) -> bool:
    """Whether two column names are equal, ignoring case and taking underscores for spaces."""
    return _normalize_name(first) == _normalize_name(second)


def _normalize_name(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def clean_header(name: str, cells: Sequence[object]) -> tuple[str, ...]:
    """The header's names, trimmed and checked for duplicates.

    A column without one is called what pandas calls it.
    """
    if not len(cells):
        raise InputError(f"{name}: it has no columns. Give a table with a row per firm-month.")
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
                chunk_size=min(_BATCH_CELLS // len(columns), _BATCH_ROWS)
            )
        except (pl.exceptions.PolarsError, OSError) as error:
            raise unreadable_error(name, error) from None

    return Source(name, header, batches)


def unreadable_error(name: str, error: BaseException) -> InputError:
    """The error for a file that cannot be read, quoting the first line of its cause."""
    cause = (str(error).splitlines() or [type(error).__name__])[0]
    return InputError(f"{name}: cannot be read ({cause}). Export or download it again.")
