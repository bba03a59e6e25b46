"""The numbers of the appendix's text, each as a LaTeX macro named after its table's cell."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hyperlens.appendix.tables.arrange import paper_cell
from hyperlens.common.columns import Unit
from hyperlens.common.digests import digest
from hyperlens.common.latex import latex_text

_DIGITS = ("Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
_UNKNOWN = "n/a"


class Macros:
    """Collects the macros. A name depends on where its number is from, and never on its value."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # By source.
        self._values: dict[str, str] = {}  # By name.

    def define(
        self, table: str, row: Mapping[str, Any], column: str, unit: Unit, value: Any
    ) -> str:
        """Define the macro of a table's cell, and return its use. `row` names the cell's row."""
        source = json.dumps([table, row, column])
        if source not in self._names:
            name = "hl" + "".join(_word(str(part)) for part in (table, *row.values(), column))
            self._names[source] = name + (_letters(source) if name in self._values else "")
        text = _UNKNOWN if value is None else latex_text(paper_cell(unit, value))
        self._values[self._names[source]] = re.sub(r"^-(?=\d)", r"\\ensuremath{-}", text)
        return rf"\{self._names[source]}{{}}"

    def latex(self) -> str:
        """Return their definitions. Each has a comment with its table, row and column."""
        return "".join(
            rf"\newcommand{{\{name}}}{{{self._values[name]}}} % {source}" + "\n"
            for source, name in self._names.items()
        )


def _word(text: str) -> str:
    """The text in the letters that a macro's name may have: r2_oos becomes RTwoOos."""
    pieces = re.findall(r"[A-Za-z]+|[0-9]", text)
    word = "".join(_DIGITS[int(p)] if p.isdigit() else p[0].upper() + p[1:] for p in pieces)
    return word if word and text.isascii() else word + _letters(text)


def _letters(text: str) -> str:
    return digest(text)[:5].translate(str.maketrans("0123456789", "ghijklmnop")).capitalize()
