"""A table of any format, offered in batches so that its text is never in memory at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from hyperlens.errors import InputError

ROW = "\0row"  # The column that holds each row's place; no header can collide with it.
_BATCH_CELLS = 20_000_000


@dataclass(frozen=True)
class Source:
    name: str
    columns: tuple[str, ...]
    batches: Callable[[Sequence[str]], Iterator[pl.DataFrame]]
    unit: str = "row"
    delimiter: str | None = None

    def error(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {row}, column {column!r}: {message}")


def clean_header(name: str, cells: Sequence[object]) -> tuple[str, ...]:
    """Trimmed names. A column without one is called what pandas calls it."""
    header = tuple(
        " ".join(str(cell).strip("\ufeff").split()) or f"Unnamed: {index}"
        for index, cell in enumerate(cells)
    )
    if len(set(header)) < len(header):
        twice = next(column for column in header if header.count(column) > 1)
        raise InputError(f"{name}: two columns are called {twice!r}. Rename or remove one.")
    return header


def frame_source(frame: pl.DataFrame | pl.LazyFrame, name: str) -> Source:
    lazy = frame.lazy()
    original = lazy.collect_schema().names()
    header = clean_header(name, original)

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        chosen = lazy.select(pl.nth(header.index(column)).alias(column) for column in columns)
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
