"""Write docs/tables.md from the tables' declarations: python docs/make_tables.py."""

from collections.abc import Iterator
from pathlib import Path

from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.results import GRID_METRICS, TABLES
from hyperlens.tables.columns import DESIGN
from hyperlens.tables.spec import TableSpec

PAGE = Path(__file__).with_name("tables.md")
_HEAD = ["| column | unit | meaning |", "| --- | --- | --- |"]
_WHEN = {
    Presence.ALWAYS: "",
    Presence.WITH_DESIGN: " Only in a study with a design.",
    Presence.WITH_FEATURE_SETS: " Only in a study with `design.features`.",
    Presence.WITH_TRAIN_ON: " Only in a study with `design.train_on`.",
    Presence.WITH_PARTIAL_GRID: " Only in a study that has a part of a grid.",
    Presence.ON_REQUEST: " Only if one was asked for.",
}
_METRICS = ", ".join(f"`{name}`" for name in GRID_METRICS)
_INTRODUCTION = f"""# Reference of tables

`hyperlens table DIR NAME` writes a table, and `Results.table(name)` returns it. Every study has
every table, though one is empty if the study lacks what it is about.

An R², a return and a share are fractions, which Markdown and LaTeX show in percent. A table that
takes a `metric` can be of any of these: {_METRICS}.

In a study with a design, "the design's keys" stands for these columns:
"""


def _line(column: Column) -> str:
    name = column.name if column.unit is Unit.SETTING else f"`{column.name}`"
    return f"| {name} | {column.unit} | {column.description}{_WHEN[column.presence]} |"


def _section(table: TableSpec) -> Iterator[str]:
    taken = [f"`{name}`" for name in ("metric", "rule", "period", "remedy") if table.takes(name)]
    options = [f" Its options: {', '.join(taken)}."] if taken else []
    description = " ".join(table.description.split())
    yield f"\n## {table.name}\n"
    yield f"{description} It has a row per {table.row_per}.{''.join(options)}\n"
    yield from _HEAD
    for column in table.columns:
        if column not in DESIGN:
            yield _line(column)
        elif column == DESIGN[0]:
            yield "| the design's keys | | Only in a study with a design. |"


def page() -> str:
    """The reference's Markdown."""
    lines = [_INTRODUCTION, *_HEAD, *map(_line, DESIGN)]
    lines += [line for table in TABLES.values() for line in _section(table)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
