"""The sections on what casts doubt on the results, and on what the study lacks."""

import re
from collections.abc import Iterator

import polars as pl

from hyperlens.appendix.draft import Draft
from hyperlens.common.latex import latex_text
from hyperlens.common.text import without_backticks

# A warning ends with what its author can do, which is of no use to a referee.
_ADVICE = re.compile(
    r"\. (Use \d|Widen |Raise |Set portfolios|Check |To fit them|If it is a score).*", re.DOTALL
)


def warnings(draft: Draft) -> Iterator[str]:
    """Yield the paragraph on the warnings."""
    rows = draft.results.table("warnings")
    if rows.is_empty():
        yield "The automatic checks of the data and of the results raised no warning."
        return
    findings = [_ADVICE.sub(".", without_backticks(text)) for text in rows["warning"]]
    table = draft.study_table("warnings", rows.with_columns(pl.Series("warning", findings)))
    count = "one warning" if len(rows) == 1 else f"{draft.fact('warnings', len(rows))} warnings"
    yield f"The automatic checks of the data and of the results raised {count} ({table})."


def alarm(draft: Draft) -> str:
    """Return a paragraph for the top of the first page, if the data may look ahead."""
    if not draft.details.manifest.data.alarms:
        return ""
    return (
        r"\textbf{A check has found that the data may look ahead "
        r"(Table~\ref{tab:warnings}). If it does, no result below is evidence of skill.}"
    )


def lacking(draft: Draft) -> Iterator[str]:
    """Yield the list of the parts that are left out, with the keys that add them."""
    if draft.lacking:
        items = (
            rf"\item {part[0].upper()}{part[1:]}: {_with_keys(keys)}."
            for part, keys in draft.lacking.items()
        )
        lead = "These parts are left out. Each is listed with what the study file needs for it."
        yield "\n".join([lead, r"\begin{itemize}", *items, r"\end{itemize}"])


def _with_keys(text: str) -> str:
    return re.sub(r"\w+\.[\w\\]+|\bdesign\b|\bgrid\b", r"\\texttt{\g<0>}", latex_text(text))
