"""`Results` in a notebook: its scorecard as HTML, and its frames as pandas."""

import functools
from dataclasses import fields, is_dataclass, replace
from html import escape
from typing import Any

import polars as pl

from hyperlens.common.table_formats import readable_cells
from hyperlens.results.registry import columns_of

_SHOWN = (
    "model skill skill_p r2_oos r2_from_mean r2_from_timing r2_from_selection sharpe matters_most"
)


def scorecard_html(name: str, scorecard: pl.DataFrame) -> str:
    """The study's answer in a sentence, the scorecard's chief columns, and its warnings."""
    header, rows = readable_cells(scorecard[_SHOWN.split()], columns_of("scorecard"))

    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    warnings = "".join(
        f"<li>{escape(model)}: {escape(text)}</li>"
        for model, texts in scorecard["model", "warnings"].drop_nulls().rows()
        for text in texts.splitlines()
    )
    body = "".join(line("td", row) for row in rows)
    return (
        f"<p><b>{escape(name)}.</b> {escape(scorecard['answer'][-1])}</p>"
        f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
        + (
            f"<details open><summary>Warnings</summary><ul>{warnings}</ul></details>"
            if warnings
            else ""
        )
    )


class AsPandas:
    """Has the methods of `Results`, and gives pandas frames wherever those give polars frames."""

    def __init__(self, results: Any) -> None:
        self._results = results

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._results) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not callable(member := getattr(self._results, name)):
            return member

        @functools.wraps(member)
        def call(*arguments: Any, **options: Any) -> Any:
            return _converted(member(*arguments, **options))

        return call


def _converted(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{f.name: _converted(getattr(value, f.name)) for f in fields(value)})
    return value.to_pandas() if isinstance(value, pl.DataFrame) else value
