"""The files that a part's buttons save. Each says what it is of, in its name and inside."""

import hashlib
import re
from dataclasses import dataclass, replace

import polars as pl

from hyperlens.common.paper_table import Panel, PaperTable, typeset
from hyperlens.common.table_formats import format_table, latex
from hyperlens.common.text import without_backticks
from hyperlens_dashboards.layout.parts import Chart, Table
from hyperlens_dashboards.layout.terms import terms_in

_LONGEST_PHRASE = 40  # Characters of a file's name, for each of the study, the title and the model.
_BYTE_ORDER_MARK = "\ufeff"  # Without it, Excel garbles R².
_FOR_A_PAPER = "LaTeX with a caption, a label and a note"
_IN_FRACTIONS = "every column in full precision, with fractions in place of percent"


@dataclass(frozen=True)
class Download:
    """One button of a table."""

    label: str
    hint: str
    suffix: str  # What follows the part's `file_name`.
    content: str


def file_name(part: Chart | Table, study: str) -> str:
    """A name without a suffix. Parts that differ in any way that their words tell get two."""
    phrases = (study, part.title, part.scope.partition(":")[0].partition(" · ")[0])
    words = (re.sub(r"[\W_]+", "-", each)[:_LONGEST_PHRASE].strip("-") for each in phrases)
    said = "\n".join([study, part.title, part.scope, part.caption])
    return "_".join([*filter(None, words), hashlib.sha256(said.encode()).hexdigest()[:6]])


def downloads(table: Table, study: str, sample: str) -> list[Download]:
    """The table as it is shown, in CSV, in LaTeX and for a paper, and any data behind it.

    `sample` is a sentence that names the study's test sample.
    """
    about = f"{study}: {table.title}. {table.scope}."
    rows = [list(map(without_backticks, row)) for row in table.rows]
    shown = pl.DataFrame(rows, dict.fromkeys(_distinct(table.flat_header), pl.String), orient="row")
    comment = " ".join(without_backticks(f"% {about} {table.caption}").split())
    files = [
        Download("CSV", "As shown", ".csv", _BYTE_ORDER_MARK + _csv(shown, about)),
        Download("LaTeX", "As shown", ".tex", f"{comment}\n{latex(table.flat_header, rows)}"),
        Download("Paper", _FOR_A_PAPER, "_paper.tex", typeset(_for_paper(table, study, sample))),
    ]
    if table.source is not None:
        whole = _csv(table.source, f"{about} It has {_IN_FRACTIONS}.")
        files.append(Download("Raw data", f"A CSV of {_IN_FRACTIONS}", "_fractions.csv", whole))
    return files


def _for_paper(table: Table, study: str, sample: str) -> PaperTable:
    def cell(text: str) -> str:
        return re.sub(
            r"^(-?[\d.]+) (\(-?[\d.]+\))$", r"\1\n\2", " ".join(without_backticks(text).split())
        )

    header = [
        name if re.match(r"[pt]\b", name) else name[:1].upper() + name[1:]
        for name in table.flat_header
    ]
    used = terms_in([replace(table, title="", caption="", scope="")])
    terms = [f"{term[0].upper()}{term[1:]}: {meaning}" for term, meaning in used.items()]
    scope = f"{table.scope}." if table.scope else ""
    note = without_backticks(" ".join(filter(None, [scope, table.caption, *terms, sample])))
    label = "tab:" + re.sub(r"[^a-z0-9]+", "-", file_name(table, study).lower()).strip("-")
    panel = Panel("", [list(map(cell, row)) for row in table.rows])
    return PaperTable(
        table.title, label, header, [panel], note, min(table.text_columns, len(header))
    )


def _csv(rows: pl.DataFrame, about: str) -> str:
    """The rows, and a last column whose first cell says what they are of."""
    name = _distinct([*rows.columns, "about"])[-1]
    first = pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(about))
    return format_table(rows.with_columns(first.alias(name)), "csv").decode()


def _distinct(names: list[str]) -> list[str]:
    """The names, with a number after each that has come before."""
    counts = (names[:place].count(name) for place, name in enumerate(names))
    return [f"{name} {n + 1}" if n else name for name, n in zip(names, counts, strict=True)]
