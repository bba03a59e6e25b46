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
from hyperlens.panel.read.source import FILE_NAME, ROW, Source, frame_source, same_name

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


def _all_columns(sources: list[Source], name: str) -> list[str]:
    """The columns that any of the files has. Refuses a file that has little in common with them."""
    headers = Counter(source.columns for source in sources)
    usual = next(source for source in sources if source.columns == headers.most_common(1)[0][0])
    distinct = list({source.columns: source for source in sources}.values())
    names: list[str] = []
    for source in (sources[0], *distinct):
        shared = sum(usual.find(column) is not None for column in source.columns)
        if shared < max(2, min(len(source.columns), len(usual.columns)) / 2) and shared < len(
            usual.columns
        ):
            raise InputError(
                f"{source.name} has the columns {listed(source.columns)}, but {usual.name} has "
                f"{listed(usual.columns)}. Move the odd file out of the folder."
            )
        known = set(names)
        names += [
            c for c in source.columns if c not in known and not any(same_name(c, n) for n in known)
        ]
    counts = {c: sum(headers[s.columns] for s in distinct if not s.find(c)) for c in names}
    if lacking := [f"{column} in {count}" for column, count in counts.items() if count]:
        log.warning(
            "%s: some of its %s lack a column, which is then missing: %s.",
            *(name, counted(len(sources), "file"), listed(lacking)),
        )
    return names


def _concatenated(sources: list[Source], stems: list[str], name: str) -> Source:
    first, names = sources[0], _all_columns(sources, name)
    starts: list[int] = []  # Rows are numbered on from file to file.

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        last_row = 0
        for index, (source, stem) in enumerate(zip(sources, stems, strict=True)):
            starts[index : index + 1] = [last_row]
            own = {found: c for c in columns if c != FILE_NAME and (found := source.find(c))}
            lacking = [c for c in columns if c != FILE_NAME and c not in own.values()]
            for batch in source.batches(list(own)):
                rows = batch[ROW] + starts[index]
                last_row = rows[-1] if len(rows) else last_row
                frame = pl.DataFrame([rows, *(batch[c].alias(alias) for c, alias in own.items())])
                frame = frame.filter(~pl.all_horizontal(pl.nth(range(1, frame.width)).is_null()))
                blanks = (pl.lit(None, pl.String).alias(column) for column in lacking)
                yield frame.with_columns(pl.lit(stem).alias(FILE_NAME), *blanks)[[ROW, *columns]]

    def origin(row: int) -> tuple[str, int]:
        index = bisect.bisect_left(starts, row) - 1
        return sources[index].name, row - starts[index]

    return Source(name, (*names, FILE_NAME), batches, first.unit, first.delimiter, origin)
