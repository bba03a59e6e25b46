"""The works that an appendix cites."""

from collections.abc import Iterable
from typing import NamedTuple


class _Work(NamedTuple):
    cited_as: str
    year: int
    authors: str  # As BibTeX has them.
    title: str
    journal: str = ""  # A working paper has none.
    volume: int = 0
    pages: str = ""


_WORKS = {
    "hansen2005": _Work(
        "Hansen",
        2005,
        "Peter R. Hansen",
        "A Test for Superior Predictive Ability",
        r"Journal of Business \& Economic Statistics",
        23,
        "365--380",
    ),
    "kalfa2025": _Work(
        "Kalfa et~al.",
        2025,
        "S. Yanki Kalfa and Allan Timmermann and Terri van der Zwan",
        "Overhyped? Can ML Models Reliably Predict Stock Returns?",
    ),
    "newey1987": _Work(
        "Newey and West",
        1987,
        "Whitney K. Newey and Kenneth D. West",
        "A Simple, Positive Semi-definite, Heteroskedasticity and Autocorrelation Consistent "
        "Covariance Matrix",
        "Econometrica",
        55,
        "703--708",
    ),
    "novymarx2023": _Work(
        "Novy-Marx and Velikov", 2023, "Robert Novy-Marx and Mihail Velikov", "Assaying Anomalies"
    ),
    "politis1994": _Work(
        "Politis and Romano",
        1994,
        "Dimitris N. Politis and Joseph P. Romano",
        "The Stationary Bootstrap",
        "Journal of the American Statistical Association",
        89,
        "1303--1313",
    ),
}


def _cited(text: str) -> Iterable[tuple[str, _Work]]:
    return ((key, work) for key, work in _WORKS.items() if key in text)


def bibliography(text: str) -> str:
    """Return the list of the works that this text cites. It needs no run of BibTeX."""
    items = []
    for key, work in _cited(text):
        *others, last = work.authors.split(" and ")
        authors = f"{', '.join(others)} and {last}" if others else last
        place = rf"\emph{{{work.journal}}} {work.volume}, {work.pages}"
        title = work.title if work.title.endswith("?") else f"{work.title}."
        items.append(
            rf"\bibitem[{work.cited_as}({work.year})]{{{key}}} {authors} ({work.year}). {title} "
            f"{place if work.journal else 'Working paper'}."
        )
    return "\n".join([r"\begin{thebibliography}{9}", *items, r"\end{thebibliography}", ""])


def bibtex(text: str) -> str:
    """Return the same works as BibTeX entries, for the author's own paper."""
    entries = []
    for key, work in _cited(text):
        fields = {"author": work.authors, "title": f"{{{work.title}}}", "year": work.year}
        if work.journal:
            fields |= {"journal": work.journal, "volume": work.volume, "pages": work.pages}
        else:
            fields["note"] = "Working paper"
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
        entries.append(f"@{'article' if work.journal else 'unpublished'}{{{key},\n{lines}}}\n")
    return "\n".join(entries)
