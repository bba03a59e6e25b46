"""A folder as one table: the parts of a Parquet data set, or a file for each ticker."""

import bisect
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted, listed
from hyperlens.panel.notices import repeated_notices
from hyperlens.panel.read.source import FILE_NAME, ROW, Source, frame_source

_PARQUET = (".parquet", ".pq")
_TABLE_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|xlsx?|feather|dta|rds)(\.(gz|bz2|xz|zip))?$")


def data_files(path: Path) -> list[Path]:
    """The file itself; or a folder's Parquet files, else those of its commonest kind of table."""
    if not path.is_dir():
        journal = path.with_name(path.name + "-wal")  # SQLite's latest changes.
        return [path, journal] if journal.exists() else [path]
    files = sorted(f for f in path.rglob("*") if f.is_file() and not f.name.startswith((".", "_")))
    if parts := [file for file in files if file.suffix.lower() in _PARQUET]:
        return parts
    kinds = {file: match[1].lower() for file in files if (match := _TABLE_SUFFIX.search(file.name))}
    commonest = Counter(kinds.values()).most_common(1)
    return [file for file, kind in kinds.items() if kind == commonest[0][0]]


def folder_source(path: Path, open_table: Callable[[Path], Source]) -> Source:
    """The folder's files one below another, with each one's name in the column FILE_NAME."""
    files = data_files(path)
    if not files:
        raise InputError(f"{path}: the folder holds no Parquet or CSV file. Name the file itself.")
    if files[0].suffix.lower() in _PARQUET:
        parts = [_scan_part(file, path) for file in files]
        return frame_source(pl.concat(parts, how="diagonal_relaxed"), str(path))
    tables = {file for file in path.rglob("*") if _TABLE_SUFFIX.search(file.name)}
    if others := sorted(file.name for file in tables - set(files)):
        log.warning("%s: not read, being of another kind or hidden: %s.", path, listed(others))
    with repeated_notices(1, notices := Counter[str]()):
        # A copy lacks the cached sample, which would keep every file's text in memory.
        sources = [replace(open_table(file)) for file in files]
    more = (
        f", with {counted(n, 'more such notice')}" if (n := notices.total() - len(notices)) else ""
    )
    log.info("%s: reading %s as one table%s.", path, counted(len(files), "file"), more)
    return _concatenated(sources, _names(files, path), str(path))


def _names(files: list[Path], folder: Path) -> list[str]:
    """Each file's name; if two share one, with the subfolders that are not dates."""
    stems = [_TABLE_SUFFIX.sub("", file.name) for file in files]
    if len(set(stems)) == len(stems):
        return stems
    parents = (file.relative_to(folder).parent.parts for file in files)
    return [
        "/".join([*(part for part in parts if not re.search(r"\d{2}", part)), stem])
        for parts, stem in zip(parents, stems, strict=True)
    ]


def _scan_part(file: Path, folder: Path) -> pl.LazyFrame:
    # Partitioned datasets keep a column's value in folder names, such as month=2020-01.
    keys = dict(part.split("=", 1) for part in file.relative_to(folder).parent.parts if "=" in part)
    values = {k: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in keys.items()}
    part = pl.scan_parquet(file, glob=False, hive_partitioning=False)
    stored_columns = part.collect_schema().names()
    return part.with_columns(
        pl.lit(value, pl.String).alias(key)
        for key, value in (values | {FILE_NAME: file.stem}).items()
        if key not in stored_columns
    )


def _concatenated(sources: list[Source], stems: list[str], name: str) -> Source:
    first = sources[0]
    for source in sources:
        if len(source.columns) != len(first.columns) or not all(map(source.find, first.columns)):
            raise InputError(
                f"{source.name} has the columns {listed(source.columns)}, but {first.name} has "
                f"{listed(first.columns)}. Move the odd file out of the folder."
            )
    starts: list[int] = []  # Rows are numbered on from file to file.

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        last_row = 0
        for index, (source, stem) in enumerate(zip(sources, stems, strict=True)):
            starts[index : index + 1] = [last_row]
            own = {source.find(c) or c: c for c in columns if c != FILE_NAME}
            for batch in source.batches(list(own)):
                rows = batch[ROW] + starts[index]
                last_row = rows[-1] if len(rows) else last_row
                frame = pl.DataFrame([rows, *(batch[c].alias(alias) for c, alias in own.items())])
                frame = frame.filter(~pl.all_horizontal(pl.nth(range(1, frame.width)).is_null()))
                yield frame.with_columns(pl.lit(stem).alias(FILE_NAME))[[ROW, *columns]]

    def origin(row: int) -> tuple[str, int]:
        index = bisect.bisect_left(starts, row) - 1
        return sources[index].name, row - starts[index]

    return Source(name, (*first.columns, FILE_NAME), batches, first.unit, first.delimiter, origin)
