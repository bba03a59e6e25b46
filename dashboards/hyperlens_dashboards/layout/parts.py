"""What a page is made of: charts and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import plotly.graph_objects as go
import polars as pl

from hyperlens.common.columns import Column, Unit
from hyperlens.common.table_formats import format_cell, readable_cells
from hyperlens.results import METRICS

_ROWS_ON_A_PAGE = 24


@dataclass(frozen=True)
class Chart:
    """A Plotly figure with its title and caption."""

    title: str
    figure: go.Figure
    caption: str  # How to read it.
    wide: bool = False
    metric: str | None = None  # If the same chart can be drawn for other metrics.
    style: str = ""  # A class for the style sheet.
    name: str = ""  # Of its figure in the catalogue, which sets it.
    keys: Mapping[str, object] = field(default_factory=dict)  # Among that figure's charts.
    scope: str = ""  # Which models, design, period, rule and costs it is of.


Charts = Iterable[Chart | None]  # None stands for one that has nothing to show.


def keyed(chart: Chart | None, **keys: object) -> Chart | None:
    """The chart with more keys that tell it from others of its figure."""
    return chart and replace(chart, keys={**chart.keys, **keys})


@dataclass(frozen=True)
class Table:
    """A table of text with its title and caption."""

    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    text_columns: int = 1
    groups: tuple[tuple[str, int], ...] = ()  # A row above the header: (label, columns spanned).
    cards: bool = False  # Each row is a heading and some lines of text.
    source: pl.DataFrame | None = None  # The figures in full precision, to download.
    metric: str | None = None  # If the same table can be made for other metrics.
    style: str = ""  # A class for the style sheet.
    scope: str = ""  # As a chart's.

    @property
    def is_long(self) -> bool:
        """Whether it may need more than a printed page."""
        return self.cards or len(self.rows) > _ROWS_ON_A_PAGE

    @property
    def flat_header(self) -> list[str]:
        """The header in one row, each name with the group above it."""
        above = [label for label, span in self.groups for _ in range(span)] or [""] * len(
            self.header
        )
        return [
            f"{name}, {label}" if label else name
            for name, label in zip(self.header, above, strict=True)
        ]


@dataclass(frozen=True)
class Answer:
    """The sentence that a page opens with."""

    text: str
    skill: str  # yes, no or unclear


@dataclass(frozen=True)
class Fold:
    """Parts that are shown on request."""

    title: str
    parts: "list[Part]"
    lead: str = ""
    colour: str | None = None
    anchor: str = ""  # For a link that opens it.


Part = Chart | Table | Answer | Fold


# Headers for the columns that score a forecast.
SCORE_LABELS = {name: metric.heading for name, metric in METRICS.items() if metric.heading}


def table_of(
    title: str,
    frame: pl.DataFrame,
    columns: Mapping[str, Column],
    caption: str = "",
    text_columns: int = 1,
    **labels: str,
) -> Table:
    """The frame as people read it, in the units of `columns` and under the headings `labels`."""
    header, rows = readable_cells(frame, columns)
    split = (
        (name.removesuffix(" (%)"), (" (%)" if name.endswith(" (%)") else "")) for name in header
    )
    named = [labels.get(name, name.replace("_", " ")) + unit for name, unit in split]
    return Table(title, named, rows, caption, text_columns, source=frame)


def with_t(unit: Unit, estimate: float | None, t: float | None) -> str:
    """A cell with an estimate, and its t in brackets."""
    if estimate is None or t is None:
        return format_cell(unit, estimate)
    return f"{format_cell(unit, estimate)} ({format_cell(Unit.RATIO, t)})"


def non_empty(*parts: Part | None) -> list[Part]:
    """The parts that have something to show: no page has an empty panel."""
    return [p for p in parts if p is not None and (not isinstance(p, Table) or p.rows)]
