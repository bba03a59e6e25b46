"""A table as a journal prints it, in LaTeX. It is wrapped, split and continued to fit the page."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hyperlens.common.latex import LONGEST_PIECE, latex_text, self_contained

_PACKAGES = "% It needs the packages array, booktabs and graphicx.\n"
_NUMBER = re.compile(r"[(\[]?[-<]?[\d.,]+(e[-+]\d+)?%?[)\]*]?( \(-?[\d.]+\)| ± [\d.]+)?")
# Widths are in digits of the table's font, of which a page with one-inch margins has about 100.
_PAGE_WIDTH, _WIDEST, _PADDING, _NARROWEST_TEXT, _HEADING_WIDTH = 100, 128, 2, 14, 10
_PAGE_LINES, _LONGEST_CELL, _EM_PER_DIGIT = 50, 500, 0.5
_LONGEST_NOTE = 2500  # Characters. A longer one follows the table as a paragraph.

Row = Sequence[str]


@dataclass(frozen=True)
class Panel:
    """Rows under a title. A table of one panel needs no title."""

    title: str
    rows: Sequence[Row]  # A cell's second line, such as a t-statistic, follows a line break.


@dataclass(frozen=True)
class PaperTable:
    """A table of plain text, with all that a paper prints around it."""

    caption: str
    label: str
    header: Sequence[str]
    panels: Sequence[Panel]
    note: str
    stub: int = 1  # So many first columns name the rows.

    def column(self, place: int) -> list[str]:
        """Return the lines of all the cells of a column."""
        cells = (row[place] for panel in self.panels for row in panel.rows)
        return [line for cell in cells for line in cell.split("\n") if line]


@dataclass(frozen=True)
class _Column:
    place: int
    is_text: bool
    is_bracketed: bool  # It belongs to the column before it, as a t-statistic does.
    natural: int  # The width that it would have if nothing wrapped.
    width: int


def typeset(table: PaperTable) -> str:
    """Return the table as one float, or as several if it needs more than a page."""
    columns = [_measure(table, place) for place in range(len(table.header))]
    note_lines = math.ceil(len(table.note) / _PAGE_WIDTH)
    pages = [
        (block, page)
        for block in map(_widened, _blocks(columns, table.stub))
        for page in _pages(table, block, max(_PAGE_LINES - note_lines, _PAGE_LINES // 3))
    ]
    floats = (
        _float(table, block, page, is_first=number == 1, is_last=number == len(pages))
        for number, (block, page) in enumerate(pages, 1)
    )
    # No other float may come between its pages, and LaTeX can hold back only so many.
    page_break = "\\clearpage\n" if len(pages) > 1 else ""
    return _PACKAGES + self_contained("".join(each + page_break for each in floats))


def _length(text: str) -> int:
    """Roughly how wide the text is, in digits."""

    def width(letter: str) -> float:
        if letter >= "\u0370":  # Another script, which may be printed as code points.
            return 3
        if letter in "MWm%&#@":
            return 2
        return 1.6 if letter.isupper() or letter in "w_" else 0.7 if letter in " .,ijlt" else 1

    return math.ceil(sum(map(width, text)))


def _measure(table: PaperTable, place: int) -> _Column:
    lines = table.column(place)
    is_text = place < table.stub or not all(
        _NUMBER.fullmatch(line) or line == "-" for line in lines
    )
    natural = max(map(_length, [*lines, *_heading_lines(table.header[place])]), default=1)
    pieces = re.findall(rf"\S{{1,{LONGEST_PIECE}}}", " ".join(lines))
    heading = _heading_lines(table.header[place])
    narrowest = max([_NARROWEST_TEXT, *(_length(each) + 2 for each in (*pieces, *heading))])
    width = min(natural, narrowest) if is_text else natural
    return _Column(place, is_text, table.header[place].startswith(("(", "[")), natural, width)


def _heading_lines(heading: str) -> list[str]:
    words = textwrap.wrap(heading, max(_HEADING_WIDTH, len(heading) // 3), break_long_words=False)
    return [line for each in words for line in textwrap.wrap(each, 2 * _HEADING_WIDTH)]


def _total(columns: Sequence[_Column]) -> int:
    return sum(column.width + _PADDING for column in columns)


def _blocks(columns: list[_Column], stub: int) -> list[list[_Column]]:
    """As many columns at a time as fit the page. Each block repeats those that name the rows."""
    names = columns[:stub]
    blocks = [list(names)]
    for column in columns[stub:]:
        is_full = _total([*blocks[-1], column]) > _WIDEST and len(blocks[-1]) > stub + 1
        if is_full and not column.is_bracketed:
            blocks.append(list(names))
        blocks[-1].append(column)
    return blocks


def _widened(block: list[_Column]) -> list[_Column]:
    """The columns, with the page's spare width shared among those whose text wraps."""
    widths = {column.place: column.width for column in block}
    for _ in range(_PAGE_WIDTH - _total(block)):
        if wrapped := [c for c in block if widths[c.place] < c.natural]:
            widths[min(wrapped, key=lambda c: widths[c.place]).place] += 1
    return [replace(column, width=widths[column.place]) for column in block]


def _pages(table: PaperTable, block: list[_Column], room: int) -> list[list[Panel]]:
    """The panels on each page. One that would just be cut starts on the next page instead."""
    pages: list[list[Panel]] = [[]]
    used = 0.0
    for panel in table.panels:
        rows = [part for row in panel.rows for part in _parts(row)]
        heights = [_height(row, block) for row in rows]
        title, starts = 1.5 * bool(panel.title), True
        if pages[-1] and sum(heights) + title <= room < used + sum(heights) + title:
            pages.append([])
            used = 0
        kept: list[Row] = []
        for row, height in zip(rows, heights, strict=True):
            if used and used + height + title * (not kept) > room:
                pages.append([])
                used, kept = 0, []
            if not kept:
                continued = "" if starts or not panel.title else " (continued)"
                pages[-1].append(Panel(panel.title + continued, kept))
                used, starts = used + title, False
            kept.append(row)
            used += height
    return pages


def _parts(row: Row) -> list[Row]:
    """The row, or several if a cell is too long for a page."""
    cells = [textwrap.wrap(c, _LONGEST_CELL) if len(c) > _LONGEST_CELL else [c] for c in row]
    count = max(map(len, cells))
    return [[cell[at] if at < len(cell) else "" for cell in cells] for at in range(count)]


def _height(row: Row, block: list[_Column]) -> float:
    def lines(column: _Column) -> int:
        cell = row[column.place].split("\n")
        if column.width >= column.natural:
            return len(cell)
        return sum(math.ceil(1.1 * _length(line) / column.width) for line in cell)

    most = max(map(lines, block))
    return max(most, 1) + 0.2 * (most > 1)


def _cell(text: str, column: _Column) -> str:
    if not column.is_text:
        return re.sub(r"(?<!e)-(?=\d)", "$-$", latex_text(text)).replace("{*}", r"\rlap{*}")
    return latex_text(text, breakable=column.width < column.natural)


def _body(panels: list[Panel], block: list[_Column], stub: int) -> Iterator[str]:
    for number, panel in enumerate(panels):
        if panel.title:
            yield from [r"\addlinespace"] if number else []
            width = min(_total(block) - _PADDING, _PAGE_WIDTH) * _EM_PER_DIGIT
            kind = "l" if _length(panel.title) <= _PAGE_WIDTH else f"p{{{width:g}em}}"
            title = latex_text(panel.title, breakable=kind != "l")
            yield rf"\multicolumn{{{len(block)}}}{{@{{}}{kind}}}{{\emph{{{title}}}}} \\"
        before: Row = ()
        for row in panel.rows:
            # A name stands once above the rows that share it. The last column always stands.
            shown = [
                ""
                if c.place < stub - 1 and row[: c.place + 1] == before[: c.place + 1]
                else row[c.place]
                for c in block
            ]
            yield from _row([cell.split("\n") for cell in shown], block)
            before = row


def _row(cells: list[list[str]], block: list[_Column]) -> Iterator[str]:
    count = max(map(len, cells))
    for line in range(count):
        texts = (cell[line] if line < len(cell) else "" for cell in cells)
        gap = "[2pt]" if count > 1 and line == count - 1 else ""
        yield " & ".join(map(_cell, texts, block)) + rf" \\{gap}"


def _heading(text: str, column: _Column) -> str:
    lines = [latex_text(line) for line in _heading_lines(text)]
    if len(lines) < 2:
        return "".join(lines)
    stacked, side = r" \\ ".join(lines), "l" if column.is_text else "r"
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _kind(column: _Column) -> str:
    if column.width < column.natural:
        return rf">{{\raggedright\arraybackslash}}p{{{column.width * _EM_PER_DIGIT:g}em}}"
    return "l" if column.is_text else "r"


def _float(
    table: PaperTable, block: list[_Column], panels: list[Panel], *, is_first: bool, is_last: bool
) -> str:
    caption = latex_text(table.caption, breakable=True)
    top = rf"\caption{{{caption}}}\label{{{table.label}}}"
    if not is_first:
        top = rf"\addtocounter{{table}}{{-1}}\caption[]{{{caption} (continued)}}"
    note = rf"\emergencystretch=6em {latex_text(table.note, breakable=True)}"
    after = []
    if not is_last:
        note = "The table is continued."
    elif len(table.note) > _LONGEST_NOTE:
        note, after = "Its note follows.", [rf"\clearpage{{\noindent\footnotesize{note}\par}}"]
    spare = max(_PAGE_WIDTH - _total(block), 0) / len(block)
    gap = (_PADDING + min(0.7 * spare, _PADDING)) / 2 * _EM_PER_DIGIT
    lines = [
        r"\begin{table}[!htbp]",
        top,
        rf"\medskip\centering\footnotesize\setlength{{\tabcolsep}}{{{gap:.2f}em}}",
        rf"\def\hlnote{{\parbox{{\linewidth}}{{{note}}}}}",
        "% The table shrinks only if it would not fit the page with its note.",
        r"\sbox0{\hlnote}\edef\hlroom{\the\dimexpr\textheight-\ht0-\dp0-8em}",
        r"\resizebox*{!}{\ifdim\totalheight>\hlroom\hlroom\else\totalheight\fi}{%",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{@{{}}{''.join(map(_kind, block))}@{{}}}}",
        r"\toprule",
        " & ".join(_heading(table.header[c.place], c) for c in block) + r" \\",
        r"\midrule",
        *_body(panels, block, table.stub),
        r"\bottomrule",
        r"\end{tabular}}}",
        r"\par\medskip\hlnote",
        r"\end{table}",
        *after,
    ]
    return "\n".join(lines) + "\n"
