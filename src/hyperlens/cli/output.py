"""Where a command's table goes, and what `run` and `plan` print."""

import gzip
import shlex
import sys
import textwrap
from pathlib import Path

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hyperlens.common.errors import InputError, log
from hyperlens.common.table_formats import FORMATS, readable_cells
from hyperlens.common.text import counted
from hyperlens.results import Results
from hyperlens.store.folder import REPORT, write_atomically

_SUFFIXES = {
    ".json": "json",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".md": "markdown",
    ".tex": "latex",
}


def emit(
    table: pl.DataFrame, format_: str | None, output: Path | None, *, aligned: bool = False
) -> None:
    """Write a table to a file, or to standard output.

    Without a format, a file's suffix decides; `aligned` tables are Markdown on a terminal.
    """
    on_terminal = output is None and sys.stdout.isatty()
    zipped = output is not None and output.suffix == ".gz"
    if format_ is None and output is not None:
        format_ = _SUFFIXES.get((output.with_suffix("") if zipped else output).suffix.lower())
    format_ = format_ or ("markdown" if aligned and on_terminal else "csv")
    if format_ == "parquet" and on_terminal:
        raise InputError("--format parquet: a terminal cannot show it. Name a file with -o.")
    content = FORMATS[format_](table)
    if output is None:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    else:
        save(output, gzip.compress(content, 3) if zipped else content)
        log.info("Wrote %s to %s.", counted(len(table), "row"), output)


def save(path: Path, content: bytes) -> None:
    """Write a file that the user has named, and its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):  # Such as /dev/stdout.
            path.write_bytes(content)
        else:
            write_atomically(path, content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file that you can write.") from None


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


def show_summary(results: Results, tracking_uri: str | None) -> None:
    """Print what `run` ends with: the main results, and where to look for more."""
    summary, validated = results.table("summary"), results.table("validated")
    if len(summary):
        flags = [name for name in ("diverged", "failed", "constant") if summary[name].sum()]
        names = {
            "r2_worst": "worst",
            "r2_median": "median",
            "r2_best": "best",
            "share_positive": "% above 0",
        }
        header, rows = readable_cells(summary.select("model", "configs", *names, *flags))
        header = [names.get(name.removesuffix(" (%)"), name) for name in header]
        show("Out-of-sample R² (%) across each grid", header, rows)
    if len(validated):
        wide = validated.select(
            "model", column="r2 " + pl.col("validation_months").cast(pl.String), r2_oos="r2_oos"
        )
        wide = wide.with_columns(pl.col("column").str.replace(" ", "_")).pivot(
            "column", index="model"
        )
        header, rows = readable_cells(wide)
        header = [name.replace("r2_", "").replace(" (%)", " months") for name in header]
        show("Out-of-sample R² (%) of what validation picked", header, rows)
    if oracle := results.oracle():
        print(f"\nThe true expected return scores {100 * oracle['r2_oos']:.3f}%.")
    for model, verdict in results.table("verdict").iter_rows():
        print(f"\n{model}")
        for sentence in verdict.splitlines():
            print(textwrap.fill(sentence, 100, initial_indent="  - ", subsequent_indent="    "))
    _warn_of_failures(results)
    folder = shlex.quote(str(results.path))
    print(f"\nReport  {results.path / REPORT}\nTables  hyperlens table {folder} configs")
    if tracking_uri is None:
        print(f"MLflow  hyperlens mlflow {folder}")


def _warn_of_failures(results: Results) -> None:
    for name in results.details.models:
        if messages := results.details.failures(name):
            log.warning(
                "Model %r: %s failed, the first with: %s\nRunning again retries them.",
                *(name, counted(len(messages), "fit"), messages[0]),
            )
