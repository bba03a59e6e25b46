"""Columns with two levels of names, as pandas has them: flattened, or stacked into firms' rows."""

import ast
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed
from hyperlens.panel.read.source import ROW, Source, clean_header, unnamed

_FIELD = re.compile(r"(?i)(adj\w*[ ._]?)?(open|high|low|close|price|prc|volume|ret\w*|size|bm)")
_NAMES_OF_LEVELS = {"price", "ticker", "attributes", "symbols"}

_Pairs = dict[str, tuple[str, str]]


def without_levels(source: Source) -> Source:
    """The table with one name for each column.

    Where one level names fields and the other firms, each firm gets rows of its own, under `id`.
    """
    pairs = {column: pair for column in source.columns if (pair := _pair(column))}
    if not pairs:
        return source
    counts = [Counter(pair[level] for pair in pairs.values()) for level in (0, 1)]
    for level in (1, 0):
        if len(counts[level]) == len(pairs):
            return _renamed(source, {column: pair[level] for column, pair in pairs.items()})
    crossed = {
        c: p for c, p in pairs.items() if max(counts[0][p[0]], counts[1][p[1]]) > 1 and all(p)
    }
    if sum(min(counts[0][a], counts[1][b]) > 1 for a, b in crossed.values()) < 0.75 * len(crossed):
        return _renamed(source, {c: "_".join(filter(None, pair)) for c, pair in pairs.items()})
    others = {c: _key_name(pair) for c, pair in pairs.items() if c not in crossed}
    if _firm_level(crossed, source.name) == 0:
        crossed = {column: (field, firm) for column, (firm, field) in crossed.items()}
    return _stacked(_renamed(source, others), crossed)


def _pair(name: str) -> tuple[str, str] | None:
    """The names of a column called "('Close', 'IBM')". Any further levels join the first."""
    try:
        parts = ast.literal_eval(name) if name.startswith("(") and len(name) < 500 else None
    except (ValueError, SyntaxError, TypeError):
        return None
    if not isinstance(parts, tuple) or len(parts) < 2 or not all(isinstance(p, str) for p in parts):
        return None
    return "_".join(filter(None, parts[:-1])) or parts[-1], parts[-1] or parts[0]


def _key_name(pair: tuple[str, str]) -> str:
    """A column of dates may bear the names of the levels, such as Price and Ticker."""
    return "date" if {name.lower() for name in pair} <= _NAMES_OF_LEVELS else pair[1]


def _firm_level(pairs: _Pairs, name: str) -> int:
    """The level with fewer names like those of fields; failing that, the one with more names."""
    levels = [sorted({pair[level] for pair in pairs.values()}) for level in (0, 1)]
    scores = [
        (sum(bool(_FIELD.fullmatch(label)) for label in labels) / len(labels), -len(labels))
        for labels in levels
    ]
    if scores[0] == scores[1]:
        raise InputError(
            f"{name}: either {listed(levels[0], 3)} or {listed(levels[1], 3)} may be the firms. "
            "Save it with a row for each firm and date."
        )
    return scores.index(min(scores))


def _renamed(source: Source, new_names: dict[str, str]) -> Source:
    names = clean_header(source.name, [new_names.get(c, c) for c in source.columns])
    old_names = dict(zip(names, source.columns, strict=True))

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        for batch in source.batches([old_names[column] for column in columns]):
            yield pl.DataFrame([batch[ROW], *(batch[old_names[c]].alias(c) for c in columns)])

    return replace(source, columns=names, batches=batches)


def _stacked(source: Source, pairs: _Pairs) -> Source:
    """`pairs` has each column's field and firm."""
    fields = list(dict.fromkeys(field for field, _ in pairs.values()))
    keys = [column for column in source.columns if column not in pairs]
    by_firm: dict[str, dict[str, str]] = {}
    for column, (field, firm) in pairs.items():
        by_firm.setdefault(firm, {})[field] = column
    log.info(
        "%s: its header has fields (%s) and firms (%s).",
        source.name,
        listed(fields, 4),
        listed(by_firm, 4),
    )

    def firm_rows(batch: pl.DataFrame, firm: str, columns: Sequence[str]) -> pl.DataFrame:
        own = [batch[c].alias(field) for field, c in by_firm[firm].items() if field in columns]
        rows = pl.DataFrame([batch[ROW], *(batch[key] for key in keys if key in columns), *own])
        if own:  # A firm has no row before it enters, or after it leaves.
            rows = rows.filter(pl.any_horizontal(unnamed(column).is_not_null() for column in own))
        return rows.with_columns(id=pl.lit(firm))

    def batches(columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        wanted = [c for c in source.columns if (pairs[c][0] if c in pairs else c) in columns]
        for batch in source.batches(wanted or source.columns[:1]):
            firms = [firm_rows(batch, firm, columns) for firm in by_firm]
            yield pl.concat(firms, how="diagonal_relaxed").sort(ROW, maintain_order=True)[
                [ROW, *columns]
            ]

    return replace(
        source, columns=clean_header(source.name, [*keys, "id", *fields]), batches=batches
    )
