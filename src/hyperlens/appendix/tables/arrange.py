"""From a frame and its layout to a paper's table: panels, brackets and a note."""

import re
import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from hyperlens.appendix.tables import wording
from hyperlens.appendix.tables.layouts import Layout
from hyperlens.common.columns import Column, Unit
from hyperlens.common.paper_table import Panel, PaperTable
from hyperlens.common.table_formats import format_cell
from hyperlens.common.text import format_value, in_prose
from hyperlens.spec.design import DESIGN_COLUMNS
from hyperlens.spec.rules import RULE_KEYS, Rule

_OF_A_PICK = ("validation_months", *(column.name for column in DESIGN_COLUMNS))
_ALSO_NAMES = (*_OF_A_PICK, "remedy", *RULE_KEYS, "period")
# The t-statistics that are not named after their estimate. The first that is shown gets each.
_T_OF = {
    "t": ("mean", "information", "loading", "r2_oos"),
    "net_t": ("net_mean",),
    "dm": ("r2_oos",),
    "dm_selection": ("r2_from_selection",),
    "dm_timing": ("r2_from_timing",),
}
_ERROR_OF = {"se": ("estimate", "information", "forecast")}
_CAPITALISED = ("weighting", "source", "run", "period", *_OF_A_PICK)  # Never a user's name.
_NOTHING = "-"
_SHORT, _NARROW = 14, 11  # Rows and columns.


@dataclass(frozen=True)
class Source:
    """The rows of a table, with what is needed to word them."""

    rows: pl.DataFrame
    columns: Mapping[str, Column]  # Any other column is a hyperparameter.
    layout: Layout
    label: str
    about: str  # The sentences that end its note: the rule, the costs and the sample.


def paper_cell(unit: Unit, value: Any) -> str:
    """Return a value as a paper's table and text show it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if unit is Unit.COUNT and value is not None:
        return f"{value:,}"
    if unit is Unit.NUMBER and isinstance(value, float):
        is_whole = abs(value) >= 100 or value.is_integer()
        return f"{value:z,.0f}" if is_whole else f"{value:#.3g}"
    return format_cell(unit, value)


def arrange(source: Source, chosen: Sequence[str] | None = None) -> PaperTable:
    """Return the table with its layout's columns, or with the `chosen` ones.

    Columns that tell its rows apart are kept either way.
    """
    rows, layout = source.rows, source.layout
    if chosen is not None and layout.across:
        layout = replace(layout, across="", note="")
    names, constant = _row_names(source, chosen or ())
    asked = chosen or [
        name for name in layout.figures.split() if name in rows and rows[name].count()
    ]
    figures = [name for name in asked if name not in names]
    below = _statistics_below(figures)
    figures = [name for name in figures if name not in below.values()]
    # A pick's labels head panels, unless there would be a panel for each row.
    in_panels = [n for n in names if n in layout.panels.split() and n not in (chosen or ())]
    if "model" in rows and "model" not in in_panels and rows["model"].n_unique() > 1:
        in_panels += [name for name in names if name in _OF_A_PICK and name not in (chosen or ())]
    stub = [name for name in names if name not in (*in_panels, layout.across)]
    if layout.across and figures:
        header, panels = _pivoted(source, stub, in_panels, figures[0], below)
    else:
        header, panels = _plain(source, [*stub, *figures], in_panels, below)
    defined = [] if layout.across else [source.columns[n] for n in figures if n in source.columns]
    sentences = [
        layout.note if chosen is None else "",
        *(wording.definition(c) for c in defined if c.description and _needs_defining(c)),
        *_on_brackets(below),
        *_on_constants(source, constant),
        source.about,
    ]
    note = " ".join(filter(None, sentences))
    return PaperTable(layout.caption, source.label, header, panels, note, len(stub))


def _needs_defining(column: Column) -> bool:
    return column.unit is not Unit.TEXT or column.name in ("highest", "lowest")


def _row_names(source: Source, chosen: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns that name the rows, and those that would if they were not the same in all."""
    rows, own = source.rows, source.layout.names.split()
    others = [
        n for n in rows.columns if n not in own and (n in _ALSO_NAMES or n not in source.columns)
    ]
    place = own.index("model") + 1 if "model" in own else 0
    names = [name for name in (*own[:place], *others, *own[place:]) if rows[name].count()]
    fixed = [name for name in names if name not in source.columns and not _varies(rows, name)]
    if len(rows) > 1:  # A hyperparameter that no model varies belongs in the disclosure.
        names = [name for name in names if name not in fixed or name in chosen]
    always = ("model", *chosen, source.layout.across, own[-1] if len(rows) == 1 else "")
    constant = [name for name in names if rows[name].n_unique() == 1 and name not in always]
    return [name for name in names if name not in constant], constant


def _varies(rows: pl.DataFrame, column: str) -> bool:
    return any(some[column].n_unique() > 1 for some in rows.partition_by("model"))


def _statistics_below(figures: Sequence[str]) -> dict[str, str]:
    """For each estimate, the t-statistic or the standard error that is set below it."""
    below: dict[str, str] = {}
    for name in sorted(figures, key=lambda each: not _is_t(each)):
        own = [re.sub("_(t|se)$", "", name)] if name.endswith(("_t", "_se")) else []
        estimates = [*_T_OF.get(name, ()), *_ERROR_OF.get(name, ()), *own]
        if free := [each for each in estimates if each in figures and each not in below]:
            below[free[0]] = name
    return below


def _is_t(name: str) -> bool:
    return name in _T_OF or name.endswith("_t")


def _heading(source: Source, name: str) -> str:
    column = source.columns.get(name)
    return name if column is None else wording.heading_with_unit(column)


def _value(source: Source, name: str, value: Any) -> str:
    if name not in source.columns:
        return "" if value is None else format_value(value, 4)
    return wording.worded_value(name, paper_cell(source.columns[name].unit, value))


def _cells(
    source: Source, row: Mapping[str, Any], names: Sequence[str], below: Mapping[str, str]
) -> list[str]:
    cells = []
    for name in names:
        cell = _value(source, name, row[name])
        if name in below and (lower := _value(source, below[name], row[below[name]])):
            cell += f"\n({lower})" if _is_t(below[name]) else f"\n[{lower}]"
        cells.append(cell)
    return cells


def _phrases(source: Source, row: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    return [
        wording.panel_phrase(name, paper_cell(source.columns[name].unit, row[name]))
        if name in source.columns
        else f"{name} {format_value(row[name], 4)}"
        for name in names
        if row[name] is not None
    ]


def _panels(source: Source, names: Sequence[str]) -> Iterator[tuple[str, pl.DataFrame]]:
    groups = source.rows.partition_by(names, maintain_order=True) if names else [source.rows]
    for place, rows in enumerate(groups):
        title = ", ".join(_phrases(source, rows.row(0, named=True), names))
        title = title[:1].upper() + title[1:] if names and names[0] in _CAPITALISED else title
        letter = string.ascii_uppercase[place] if len(groups) <= 26 else str(place + 1)
        yield (f"Panel {letter}: {title}" if len(groups) > 1 and title else title), rows


def _plain(
    source: Source, names: list[str], in_panels: list[str], below: Mapping[str, str]
) -> tuple[list[str], list[Panel]]:
    """The header and the panels. A long and narrow table has its brackets beside the estimates."""
    is_beside = len(source.rows) > _SHORT and len(names) + len(below) <= _NARROW

    def cells(row: Mapping[str, Any]) -> list[str]:
        stacked = _cells(source, row, names, below)
        if not is_beside:
            return stacked
        parts = (
            c.partition("\n")[::2] if n in below else [c]
            for n, c in zip(names, stacked, strict=True)
        )
        return [cell for part in parts for cell in part]

    header = []
    for name in names:
        header.append(_heading(source, name))
        if is_beside and name in below:
            header.append("(t)" if _is_t(below[name]) else "[s.e.]")
    by_panel = _panels(source, in_panels)
    return header, [Panel(title, list(map(cells, rows.to_dicts()))) for title, rows in by_panel]


def _pivoted(
    source: Source, stub: list[str], in_panels: list[str], figure: str, below: Mapping[str, str]
) -> tuple[list[str], list[Panel]]:
    """The header and the panels, with a column for each value of the layout's `across`."""
    across = source.layout.across
    values, panels = source.rows[across].unique(maintain_order=True).to_list(), []
    for title, rows in _panels(source, in_panels):
        lines = []
        for some in rows.partition_by(stub, maintain_order=True) if stub else [rows]:
            cells = {
                row[across]: _cells(source, row, [figure], below)[0]
                + ("*" if row.get("passed") else "")
                for row in some.to_dicts()
            }
            names = _cells(source, some.row(0, named=True), stub, {})
            lines.append([*names, *(cells.get(value) or _NOTHING for value in values)])
        panels.append(Panel(title, lines))
    header = [_heading(source, name) for name in stub]
    return header + [_value(source, across, value) for value in values], panels


def _on_brackets(below: Mapping[str, str]) -> Iterator[str]:
    if any(map(_is_t, below.values())):
        how = (
            "treat firms as independent" if "slope_t" in below.values() else "use Newey-West errors"
        )
        yield f"Round brackets hold t-statistics, which {how}."
    if not all(map(_is_t, below.values())):
        yield "Square brackets hold standard errors."


def _on_constants(source: Source, names: Sequence[str]) -> Iterator[str]:
    """Sentences on the columns that are left out because all rows have the same value."""
    first = source.rows.row(0, named=True)
    # A rule goes without saying where it is the usual one, and so does the present run.
    usual = vars(Rule()) | {"weighting": None, "source": "portfolios", "run": "present"}
    said = [name for name in names if first[name] != usual.get(name) and name != "portfolio"]
    if first.keys() >= set(RULE_KEYS) and set(RULE_KEYS) <= set(names):
        rule = Rule(**{key: first[key] for key in RULE_KEYS})
        said = [name for name in said if name not in RULE_KEYS]
        if rule.description not in source.about:
            yield f"The portfolios are {rule.description}."
    if "portfolio" in names and first["portfolio"] == "H-L":
        less = "all traded firms" if first.get("side") == "long_only" else "the bottom"
        yield f"Each row is of the top portfolio minus {less}."
    elif "portfolio" in names:
        said.append("portfolio")
    if clauses := [
        wording.clause(
            name, _plain_value(source, name, first[name]), is_ours=name in source.columns
        )
        for name in said
    ]:
        yield f"In all rows, {in_prose(clauses, len(clauses))}."


def _plain_value(source: Source, name: str, value: Any) -> str:
    column = source.columns.get(name)
    return format_value(value, 4) if column is None else paper_cell(column.unit, value)
