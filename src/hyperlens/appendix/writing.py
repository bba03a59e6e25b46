"""Write a study's appendix."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from hyperlens.appendix.draft import Draft
from hyperlens.appendix.folder import write_files
from hyperlens.appendix.references import bibliography, bibtex
from hyperlens.appendix.sections import SECTIONS
from hyperlens.appendix.sections.caveats import alarm
from hyperlens.appendix.sections.skill import in_short
from hyperlens.common.columns import Unit
from hyperlens.common.errors import InputError, log
from hyperlens.common.latex import OTHER_SCRIPTS, latex_text, self_contained
from hyperlens.common.text import counted, listed
from hyperlens.results.opening import open_folder_or_package
from hyperlens.results.sharing import excerpt, require_finished

_MAIN = "appendix.tex"
_BANNER = "% Written by `hyperlens paper`, which writes it anew each time. Edit a copy.\n"
_NAMES = "\\providecommand{\\hlfolder}{.}\\providecommand{\\hlname}[1]{\\textsf{#1}}\n"
_DOCUMENT = r"""\documentclass[11pt]{article}
\usepackage[margin=1in]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\usepackage{array,booktabs,graphicx}
\usepackage[round]{natbib}
<scripts>\input{numbers}
\renewcommand{\thesection}{A.\arabic{section}}
\renewcommand{\thetable}{A.\arabic{table}}
\renewcommand{\thefigure}{A.\arabic{figure}}
\setlength{\emergencystretch}{6em}
\renewcommand{\topfraction}{0.95}\renewcommand{\bottomfraction}{0.95}
\renewcommand{\textfraction}{0.03}\renewcommand{\floatpagefraction}{0.7}
\makeatletter\setlength{\@fptop}{0pt}\setlength{\@fpsep}{24pt}\makeatother

\begin{document}
\begin{center}
{\LARGE Appendix: the search behind the forecasts\par}\medskip
The study \hlname{<name>}, computed with hyperlens <version>
\end{center}
<body>
\input{references}
\end{document}
"""
_EAST_ASIAN = (
    "\\ifdefined\\Umathcode\\else\\IfFileExists{CJKutf8.sty}{\\usepackage{CJKutf8}}{}\\fi\n"
)
# Any other section starts a page, so that no table drifts into the next one.
_RUNNING_ON = ("data", "lacking")


def paper(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    model: str | Sequence[str] | None = None,
    figures: bool = True,
) -> Path:
    """Write a paper's appendix in LaTeX: appendix.tex, with its tables, figures and bibliography.

    Each table and figure is a file of its own, and each number of the text is a macro in
    numbers.tex. Writing it again updates them, but never overwrites a file that you have edited.

    Args:
        folder: The folder of a finished study, or its replication package.
        output: The folder to write to.
        model: One or several of the study's models; by default all. The tests still allow for all.
        figures: Whether to draw the figures, which takes Chromium, Chrome or Edge.

    Returns:
        The path of appendix.tex. Run pdflatex on it twice, in its folder.

    Example:
        >>> hyperlens.paper("runs/example", "appendix", figures=False).name
        'appendix.tex'
    """
    study = open_folder_or_package(folder)
    require_finished(study)
    asked = [model] if isinstance(model, str) else model or study.models
    shown = {study.model(name).record.name for name in asked}
    if figures:
        _require_browser()
    draft = Draft(excerpt(study, shown), left_out=[n for n in study.models if n not in shown])
    sections = dict(_write_sections(draft))
    files = {f"tables/{name}.tex": latex.encode() for name, latex in draft.tables.items()}
    if figures:
        from hyperlens.appendix.figures import figure_files  # Plotly is slow to import.

        files |= figure_files(draft.results, draft.figures)
    files |= {name: text.encode() for name, text in _text_files(draft, sections, files).items()}
    banner = _BANNER.encode()
    write_files(Path(output), {n: banner * n.endswith(".tex") + c for n, c in files.items()})
    _announce(draft, Path(output), sum(name.endswith(".pdf") for name in files))
    return Path(output, _MAIN)


def _require_browser() -> None:
    from hyperlens_dashboards.printing import find_browser

    try:
        find_browser()
    except InputError as error:
        advice = str(error).rpartition(" A file that")[0]
        raise InputError(f"{advice} Or leave the figures out with --no-figures.") from None


def _write_sections(draft: Draft) -> Iterator[tuple[str, tuple[list[str], list[str]]]]:
    """The paragraphs and the exhibits of each section that has something to say."""
    for name, (_, write) in SECTIONS.items():
        draft.exhibits = []
        if paragraphs := list(write(draft)):
            yield name, (paragraphs, draft.exhibits)


def _text_files(
    draft: Draft, sections: Mapping[str, tuple[list[str], list[str]]], exhibits: Mapping[str, bytes]
) -> dict[str, str]:
    opening = " ".join(filter(None, [alarm(draft), in_short(draft)]))
    files = {"sections/summary.tex": f"\\noindent {opening}\n"}
    body = [r"\input{sections/summary}"]
    for name, (paragraphs, wanted) in sections.items():
        present = [file for file in wanted if f"{file}.tex" in exhibits]
        text = "\n\n".join([rf"\section{{{SECTIONS[name][0]}}}", *paragraphs]) + _pointer(present)
        inputs = "".join(f"\\input{{\\hlfolder/{file}}}\n" for file in present)
        files[f"sections/{name}.tex"] = self_contained(f"{_NAMES}{text}\n\n{inputs}")
        body += [] if name in _RUNNING_ON else [r"\clearpage"]
        body.append(rf"\input{{sections/{name}}}")
    cited = "".join(files.values())
    name = latex_text(draft.results.name, breakable=True)
    has_scripts = any(r"\hlchar" in text for text in (cited, name, *draft.tables.values()))
    slots = {
        "scripts": _EAST_ASIAN + OTHER_SCRIPTS if has_scripts else "",
        "name": name,
        "version": draft.fact("version", version("hyperlens"), Unit.TEXT),
        "body": "\n".join(body),
    }
    return files | {
        _MAIN: re.sub(r"<(\w+)>", lambda slot: slots[slot[1]], _DOCUMENT),
        "numbers.tex": _NAMES + draft.macros.latex(),
        "references.tex": bibliography(cited),
        "references.bib": bibtex(cited),
    }


def _pointer(exhibits: list[str]) -> str:
    """A sentence that leads to a section's figures, if it has any."""
    figures = [rf"\ref{{fig:{f.partition('/')[2]}}}" for f in exhibits if f.startswith("figures/")]
    if len(figures) < 2:
        return "".join(f" See also Figure~{figure}." for figure in figures)
    return f" See also Figures~{figures[0]} {'and' if len(figures) == 2 else 'to'}~{figures[-1]}."


def _announce(draft: Draft, folder: Path, figures: int) -> None:
    log.info(
        "Wrote %s and %s. To compile it, run pdflatex appendix twice in %s.",
        *(counted(len(draft.tables), "table"), counted(figures, "figure"), folder),
    )
    for part, keys in draft.lacking.items():
        log.info("Left out: %s. It needs %s.", part, keys)
    if draft.left_out:
        log.info("It names %s too, since the tests allow for every model.", listed(draft.left_out))
