"""`Results` in a notebook: its scorecard as HTML, and its frames as pandas."""

import functools
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from html import escape
from typing import Any

import polars as pl

from hyperlens.common.table_formats import readable_cells
from hyperlens.common.text import without_backticks
from hyperlens.results.headline import (
    HAIRCUTS_CAPTION,
    HURDLES_CAPTION,
    haircut_cells,
    hurdle_cells,
)
from hyperlens.results.registry import columns_of

_OF_THE_PICK = "model r2_oos r2_from_mean r2_from_timing r2_from_selection calibration matters_most"


def scorecard_html(name: str, table: Callable[[str], pl.DataFrame], costs_note: str) -> str:
    """The study's answer, its hurdles and haircuts, each pick's R², and the warnings."""
    scorecard = table("scorecard")
    shown = {
        HURDLES_CAPTION: hurdle_cells(table("hurdles")),
        f"{HAIRCUTS_CAPTION} {costs_note}": haircut_cells(table("haircuts")),
        "Each model's pick, and what matters most for selection.": scorecard[:-1][
            _OF_THE_PICK.split()
        ],
    }
    answer = without_backticks(scorecard["answer"][-1])
    parts = [f"<p><b>{escape(name)}.</b> {escape(answer)}</p>"]
    parts += [_table_html(frame, caption) for caption, frame in shown.items() if len(frame)]
    warnings = "".join(
        f"<li>{escape(model)}: {escape(without_backticks(text))}</li>"
        for model, text in table("warnings")["model", "warning"].rows()
    )
    if warnings:
        parts.append(f"<details open><summary>Warnings</summary><ul>{warnings}</ul></details>")
    return "".join(parts)


def _table_html(frame: pl.DataFrame, caption: str) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    pick_columns = {n: c for n, c in columns_of("scorecard").items() if n in _OF_THE_PICK.split()}
    header, rows = readable_cells(frame, pick_columns)
    body = "".join(line("td", row) for row in rows)
    return (
        f"<p>{escape(caption)}</p>"
        f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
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
