"""An appendix while its sections are written: what they may say, and the files that they add."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from hyperlens.appendix.macros import Macros
from hyperlens.appendix.tables.of_study import arranged
from hyperlens.common.columns import Unit
from hyperlens.common.digests import digest
from hyperlens.common.latex import latex_text
from hyperlens.common.paper_table import PaperTable, typeset
from hyperlens.common.text import in_prose
from hyperlens.results import TABLES, StudyResults
from hyperlens.store.manifest import REFERENCE_FAMILY

ALL = "all"


@dataclass(frozen=True)
class WantedFigure:
    """A figure of the report, and what the appendix says of it in LaTeX."""

    name: str
    options: Mapping[str, Any]
    caption: str
    note: str


class Draft:
    """Gives sections the study's rows and macros, and collects their tables and figures."""

    def __init__(self, results: StudyResults, *, left_out: Sequence[str]) -> None:
        self.results, self.details = results, results.details
        self.left_out = left_out  # The study's models that the appendix does not show.
        self.macros = Macros()
        self.tables: dict[str, str] = {}  # LaTeX, by the name of its file.
        self.figures: dict[str, WantedFigure] = {}
        self.lacking: dict[str, str] = {}  # For each part, what would add it.
        self.exhibits: list[str] = []  # The files of the section that is being written.
        self.models = [n for n, m in self.details.models.items() if m.family != REFERENCE_FAMILY]
        self.validation: int | None = results.table("scorecard")["validation_months"][0]

    @property
    def has_skill(self) -> bool:
        """Whether skill was found, allowing for all that was tried. If not, nothing is claimed."""
        return bool(self.value("scorecard", "skill", model=ALL) == "yes")

    def rows(self, table: str, **where: Any) -> pl.DataFrame:
        """Return a table's rows of the scorecard's validation length and design."""
        rows = self.results.table(table)
        shown = {"validation_months": self.validation} | self.details.designs[0].labels
        for key, value in shown.items():
            if key in rows:
                rows = rows.filter(pl.col(key).eq_missing(value) | pl.col(key).is_null())
        return rows.filter(**where) if where else rows

    def value(self, table: str, column: str, **where: Any) -> Any:
        """Return one cell of those rows, or None if there is no such row."""
        rows = self.rows(table, **where)
        return rows[column].item() if len(rows) else None

    def number(self, table: str, column: str, **where: Any) -> str:
        """Return the macro of that cell, with its sign of percent if it has one."""
        unit = TABLES[table].shown_columns()[column].unit
        macro = self.macros.define(table, where, column, unit, self.value(table, column, **where))
        return macro + (r"\%" if unit.is_percent else "")

    def p(self, table: str, column: str, **where: Any) -> str:
        """Return a p-value for a bracket in a sentence."""
        return f"$p$-value~{self.number(table, column, **where)}"

    def fact(self, name: str, value: Any, unit: Unit = Unit.COUNT) -> str:
        """Return the macro of a fact about the study, such as its number of firms."""
        return self.macros.define("study", {}, name, unit, value)

    def define_all(self, table: str, rows: pl.DataFrame, keys: Sequence[str], columns: str) -> None:
        """Define macros that the author's paper may use, whatever the appendix's sentences do."""
        for row in rows.iter_rows(named=True):
            for column in columns.split():
                unit = TABLES[table].shown_columns()[column].unit
                self.macros.define(
                    table, {key: row[key] for key in keys}, column, unit, row[column]
                )

    def study_table(self, name: str, rows: pl.DataFrame, rule: str | None = None) -> str:
        """Add these rows of one of the study's tables, and return a reference to it."""
        return self.table(name, arranged(self.results, name, rows, rule=rule))

    def table(self, name: str, table: PaperTable) -> str:
        """Add a table, and return a reference to it."""
        self.tables[name] = typeset(replace(table, label=f"tab:{name}"))
        self.exhibits.append(f"tables/{name}")
        return rf"Table~\ref{{tab:{name}}}"

    def figure(self, file: str, figure: WantedFigure) -> None:
        """Add a figure, if the study turns out to have it."""
        self.figures[file] = figure
        self.exhibits.append(f"figures/{file}")


def named(name: str) -> str:
    """Return a user's name for a model, a feature or a hyperparameter, for a sentence."""
    return rf"\hlname{{{latex_text(name, breakable=True)}}}"


def all_named(names: Iterable[str]) -> str:
    """Return several such names, as in "a, b and c"."""
    listed = list(map(named, names))
    return in_prose(listed, len(listed))


def file_part(name: str) -> str:
    """Return a user's name as part of a file's name, which stays distinct on any file system."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:30]
    return plain if plain == name else f"{plain}-{digest(name)[:6]}".lstrip("-")
