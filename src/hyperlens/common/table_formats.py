"""The one way to write a table. Formats for programs hold fractions, those for people percent."""

import io
import re
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from hyperlens.common.columns import Column, Unit
from hyperlens.common.latex import latex_text, self_contained
from hyperlens.common.text import p_cell, percent

_NO_COLUMNS: Mapping[str, Column] = {}
# What a number is multiplied by, and how it is then written.
_NUMBER_FORMATS = {
    Unit.RETURN: (100, "z.1f"),
    Unit.SHARE: (100, "z.0f"),
    Unit.RATIO: (1, "z.2f"),
    Unit.RANK_CORRELATION: (1, "z.3f"),
    Unit.STATISTIC: (1, ".4g"),
}
# A spreadsheet would run a cell that starts like this. A leading apostrophe keeps it text.
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^-?\d+(\.\d+)?(e[-+]\d+)?$"


def readable_cells(
    table: pl.DataFrame, columns: Mapping[str, Column] = _NO_COLUMNS
) -> tuple[list[str], list[list[str]]]:
    """Header and cells as text, without the columns that are empty throughout.

    `columns` says how each is shown. One that is not among them is shown as plain numbers or text.
    """
    header, cells = [], []
    for values in (values for values in table if values.count() or table.is_empty()):
        column = columns.get(values.name, Column(values.name, Unit.NUMBER))
        header.append(f"{column.name} (%)" if column.unit.is_percent else column.name)
        cells.append([format_cell(column.unit, value) for value in values])
    return header, [list(row) for row in zip(*cells, strict=True)]


def format_cell(unit: Unit, value: Any) -> str:
    """A value of this unit as people are shown it, in every table, page and description."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if unit in (Unit.R2, Unit.INFORMATION):
        return percent(value)
    if unit is Unit.P_VALUE:
        return p_cell(value)
    scale, number_format = _NUMBER_FORMATS.get(unit, (1, ".6g"))
    return format(scale * value, number_format)


def _csv(table: pl.DataFrame) -> bytes:
    def as_text(column: pl.Expr) -> pl.Expr:
        runs = column.str.contains(_FORMULA) & ~column.str.contains(_NUMBER)
        return pl.when(runs).then("'" + column).otherwise(column)

    safe = table.select(
        (as_text(pl.nth(index)) if dtype == pl.String else pl.nth(index)).alias(
            f"'{name}" if re.match(_FORMULA, name) else name
        )
        for index, (name, dtype) in enumerate(table.schema.items())
    )
    return safe.write_csv().encode()


def _parquet(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer)
    return buffer.getvalue()


def markdown_text(text: str) -> str:
    """Text with all that Markdown would act on escaped."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [list(map(markdown_text, row)) for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    padded = (" | ".join(map(str.ljust, line, widths)) for line in lines)
    return "".join(f"| {line} |\n" for line in padded)


def _alignment(cells: list[str]) -> str:
    if all(re.fullmatch(r"[-+.\de<]*", cell) for cell in cells):
        return "r"
    return "p{9cm}" if max(map(len, cells)) > 60 else "l"


def latex(header: list[str], rows: list[list[str]]) -> str:
    """A LaTeX tabular of these cells, which stay text."""
    top, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in (header, *rows))
    columns = "".join(_alignment([row[at] for row in rows]) for at in range(len(header)))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", top, r"\hline", *body, r"\hline"]
    return self_contained("\n".join([*lines, r"\end{tabular}", ""]))


_FOR_PROGRAMS: dict[str, Callable[[pl.DataFrame], bytes]] = {
    "csv": _csv,
    "json": lambda table: table.write_json().encode() + b"\n",
    "parquet": _parquet,
}
_FOR_PEOPLE = {"markdown": _markdown, "latex": latex}


def format_table(
    table: pl.DataFrame, format_: str, columns: Mapping[str, Column] = _NO_COLUMNS
) -> bytes:
    """The table as csv, json, parquet, markdown or latex. `columns` is as for `readable_cells`."""
    if format_ in _FOR_PROGRAMS:
        return _FOR_PROGRAMS[format_](table)
    return _FOR_PEOPLE[format_](*readable_cells(table, columns)).encode()
