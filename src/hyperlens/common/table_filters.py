"""The rows and columns of a table that a user has asked for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from hyperlens.common.errors import InputError
from hyperlens.common.text import format_value, suggest

#: As text, such as model=forest,weighting=value; or for each column a value, a list or a test.
Conditions = str | Mapping[str, Any]
ColumnNames = str | Sequence[str]


def part_of(
    table: pl.DataFrame, columns: ColumnNames | None, where: Conditions | None
) -> pl.DataFrame:
    """Return these columns of the rows that meet these conditions. None stands for all."""
    rows = rows_where(table, where)
    return rows if columns is None else pl.DataFrame([rows[n] for n in column_names(rows, columns)])


def column_names(table: pl.DataFrame, asked: ColumnNames) -> list[str]:
    """Return the names of the columns that are asked for, in that order."""
    names = [name.strip() for name in asked.split(",")] if isinstance(asked, str) else list(asked)
    if not names:
        raise InputError("columns: the list is empty. Name some, or leave it out.")
    for place, name in enumerate(names):
        _require_column(table, name, "columns")
        if name in names[:place]:
            raise InputError(f"columns: {name!r} is listed twice. Keep one.")
    return names


def _require_column(table: pl.DataFrame, name: str, option: str) -> None:
    if name not in table.columns:
        raise InputError(f"{option}: the table has no {name!r}. {suggest(name, table.columns)}")


def parse_conditions(table: pl.DataFrame, where: Conditions | None) -> dict[str, Any]:
    """Return conditions by column. In text, several values of one column are alternatives."""
    if not isinstance(where, str):
        return dict(where or {})
    conditions: dict[str, list[str]] = {}
    names = "|".join(map(re.escape, table.columns))
    for condition in re.split(rf",\s*(?=(?:{names})\s*=)", where):
        name, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"where: {condition!r} is no condition. Write it as model=forest.")
        _require_column(table, name, "where")
        is_one = value in map(_as_text, table[name].unique())  # A name may have a comma.
        conditions.setdefault(name, []).extend(
            [value] if is_one else map(str.strip, value.split(","))
        )
    return conditions


def rows_where(table: pl.DataFrame, where: Conditions | None) -> pl.DataFrame:
    """Return the rows that meet every condition. A value that no row has is an error."""
    rows = table
    for name, wanted in parse_conditions(table, where).items():
        _require_column(table, name, "where")
        present = table[name].unique(maintain_order=True).to_list()
        if callable(wanted):
            kept = [value for value in present if value is not None and wanted(value)]
        else:
            is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            kept = [_find(name, each, present) for each in (wanted if is_list else [wanted])]
        rows = rows.filter(pl.Series([value in kept for value in rows[name]], dtype=pl.Boolean))
    if rows.is_empty() and len(table):
        raise InputError("where: no row meets all of these conditions. Leave one out.")
    return rows


def _as_text(value: object) -> str:
    return "" if value is None else format_value(value)


def _find(column: str, wanted: object, present: list[Any]) -> Any:
    """The value of the column that is meant, however a number is written."""
    by_text, text = {_as_text(value): value for value in present}, _as_text(wanted)
    if text not in by_text and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        text = _as_text(float(text))
    if text not in by_text:
        advice = suggest(wanted, filter(None, by_text))
        raise InputError(f"where: no row has {column} {_as_text(wanted)!r}. {advice}")
    return by_text[text]
