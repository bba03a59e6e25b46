"""Where a command's table goes."""

import gzip
import sys
from collections.abc import Mapping
from pathlib import Path

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hyperlens.common.columns import Column
from hyperlens.common.errors import InputError, log
from hyperlens.common.table_formats import format_table
from hyperlens.common.text import counted
from hyperlens.store.files import save_file

_SUFFIXES = {
    ".json": "json",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".md": "markdown",
    ".tex": "latex",
}


def emit(
    table: pl.DataFrame,
    format_: str | None,
    output: Path | None,
    *,
    aligned: bool = False,
    columns: Mapping[str, Column] | None = None,
) -> None:
    """Write a table to a file, or to standard output.

    Without a format, a file's suffix decides; `aligned` tables are Markdown on a terminal.
    `columns` says how formats for people show each column.
    """
    on_terminal = output is None and sys.stdout.isatty()
    zipped = output is not None and output.suffix == ".gz"
    if format_ is None and output is not None:
        format_ = _SUFFIXES.get((output.with_suffix("") if zipped else output).suffix.lower())
    format_ = format_ or ("markdown" if aligned and on_terminal else "csv")
    if format_ == "parquet" and on_terminal:
        raise InputError("--format parquet: a terminal cannot show it. Name a file with -o.")
    content = format_table(table, format_, columns or {})
    if output is None:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    else:
        save_file(output, gzip.compress(content, 3) if zipped else content)
        log.info("Wrote %s to %s.", counted(len(table), "row"), output)


def show(title: str, header: list[str], rows: list[list[str]], text_columns: int = 1) -> None:
    """Print a table for people, with its first `text_columns` aligned left."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        table.add_column(
            Text(name), justify="left" if index < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print(Text(f"\n{title}", "bold"), table, sep="\n")
