"""The appendix's figures, as PDF files and the floats that hold them."""

from collections.abc import Mapping

from hyperlens.appendix.draft import WantedFigure
from hyperlens.common.errors import InputError
from hyperlens.common.latex import self_contained
from hyperlens.results import StudyResults
from hyperlens_dashboards import printing
from hyperlens_dashboards.catalogue.standalone import standalone_figure

_INCHES = 8  # It is then scaled to the text's width, so that its letters are those of a note.
_FLOAT = r"""\providecommand{{\hlfolder}}{{.}}\providecommand{{\hlname}}[1]{{\textsf{{#1}}}}
\begin{{figure}}[!htbp]
\centering
\includegraphics[width=\linewidth,height=0.78\textheight,keepaspectratio]{{\hlfolder/figures/{file}.pdf}}
\caption{{{caption}}}\label{{fig:{file}}}
\smallskip\parbox{{\linewidth}}{{\footnotesize {note}}}
\end{{figure}}
"""


def figure_files(results: StudyResults, wanted: Mapping[str, WantedFigure]) -> dict[str, bytes]:
    """Return the two files of each figure, by path. One that has nothing to show gets none."""
    drawn, files = {}, {}
    for file, figure in wanted.items():
        try:
            plain = printing.for_print(
                standalone_figure(results, figure.name, figure.options), _INCHES, None
            )
        except InputError:
            continue
        drawn[f"figures/{file}.pdf"] = plain
        latex = _FLOAT.format(file=file, caption=figure.caption, note=figure.note)
        files[f"figures/{file}.tex"] = self_contained(latex).encode()
    return files | dict(zip(drawn, printing.render_all(list(drawn.values()), "pdf"), strict=True))
