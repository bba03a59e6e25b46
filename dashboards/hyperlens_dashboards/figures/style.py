"""The look that all figures share."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import plotly.graph_objects as go
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Unit
from hyperlens.common.table_formats import format_cell
from hyperlens.results import GRID_METRICS, Metric
from hyperlens_dashboards.figures.recessions import shade_recessions

# Okabe and Ito's colours, then Paul Tol's: both are safe for colour-blind readers.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733"),
)
INK = "#222222"
MEAN_GREY = "#8c8c8c"  # For the mean return, wherever it is drawn.
DASHES = ("solid", "dash", "dot", "dashdot")
SYMBOLS = ("diamond", "square", "star", "cross", "x")


@dataclass(frozen=True)
class Quantity:
    """A column of a table that is drawn on an axis, and how to show it."""

    column: str
    name: str
    axis: str
    unit: Unit
    in_report: bool = True

    @property
    def heading(self) -> str:
        """Its name at the start of a title."""
        return self.name[0].upper() + self.name[1:]

    @property
    def scale(self) -> int:
        """What its values are multiplied by on an axis."""
        return 100 if self.unit.is_percent else 1

    @property
    def symbol(self) -> str:
        """What follows a scaled value: the sign %, or nothing."""
        return "%" if self.unit.is_percent else ""

    def text(self, scaled: float) -> str:
        """A scaled value with its symbol, as a table would give it."""
        return format_cell(self.unit, float(scaled / self.scale)) + self.symbol


def _as_quantity(metric: Metric) -> Quantity:
    axis = metric.axis or metric.label
    return Quantity(metric.name, metric.label, axis, metric.unit, metric.in_report)


METRICS = {name: _as_quantity(metric) for name, metric in GRID_METRICS.items()}
R2_AXIS = METRICS["r2_oos"].axis
# ColorBrewer's orange to purple: below zero, zero, above zero.
DIVERGING = [[0, "#b35806"], [0.5, "#f7f7f7"], [1, "#542788"]]
SEQUENTIAL = ("#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08204b")


def colours(models: Iterable[str]) -> dict[str, str]:
    """A colour for each model."""
    return {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(models)}


def faded(colour: str, opacity: float) -> str:
    """A colour of the palette, partly transparent."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def escape_label(text: object) -> str:
    """Text that Plotly shows as it is: it would read tags and %{...} in a label."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def short_label(value: object) -> str:
    """A value as a label, with at most three digits."""
    return escape_label(f"{value:.3g}" if isinstance(value, float) else value)


def describe(values: Mapping[str, Any]) -> str:
    """Hyperparameters and their values as a label."""
    return ", ".join(f"{escape_label(name)} {short_label(value)}" for name, value in values.items())


def new_figure(
    x_title: str,
    y_title: str,
    *,
    legend: bool = False,
    height: int = 340,
    traces: Sequence[Mapping[str, Any]] = (),
) -> go.Figure:
    """A figure in the common look. Plotly takes `traces` much faster than ones added later."""
    axis = {"gridcolor": "#ececec", "linecolor": "#999", "showline": True, "automargin": True}
    axis |= {"exponentformat": "e", "minexponent": 5}  # 0.0006, and not 600µ.
    # Validation takes most of the time to build a figure; the browser tests draw them all.
    return go.Figure(
        list(traces),
        _validate=False,
        layout={
            "template": {},
            "height": height,
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 66, "r": 26, "t": 30, "b": 56},
            "xaxis": axis
            | {"title": {"text": x_title, "standoff": 8}, "showgrid": False, "zeroline": False},
            "yaxis": axis | {"title": {"text": y_title, "standoff": 8}, "zerolinecolor": "#888"},
            "showlegend": legend,
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "hovermode": "closest",
            "hoverlabel": {"align": "left"},
        },
    )


def label_positions(axis: Any, labels: Sequence[str]) -> None:
    """Label an axis at 0, 1, 2..., so that Plotly cannot take a name for a number or a date."""
    # One at a time, since `update` takes several times as long.
    axis.tickvals, axis.ticktext = list(range(len(labels))), list(labels)
    axis.range = [-0.6, len(labels) - 0.4]


def by_month(figure: go.Figure) -> go.Figure:
    """Make a figure's x axis one of months."""
    figure.layout.xaxis.update(type="date", hoverformat="%Y-%m")
    return figure


def monthly_lines(rows: pl.DataFrame, by: str, column: str, y_title: str) -> go.Figure:
    """A figure of `column` by month, with a line for each value of `by`."""
    figure = by_month(new_figure("", y_title, legend=True, height=380))
    for place, ((name,), line) in enumerate(rows.group_by(by, maintain_order=True)):
        figure.add_scatter(
            x=line["month"].to_list(),
            y=line[column].to_list(),
            name=escape_label(name),
            mode="lines",
            line={"color": PALETTE[place % len(PALETTE)], "width": 1.5},
        )
    shade_recessions(figure, rows["month"][0], rows["month"][-1])
    return figure


def heat_map(
    values: FloatArray, columns: Sequence[str], rows: Sequence[str], **style: Any
) -> go.Figure:
    """A heat map with labelled rows and columns. The first row is at the top."""
    figure = new_figure("", "", height=130 + (22 if len(rows) <= 20 else 15) * len(rows))
    look = {"xgap": 1, "ygap": 1, "colorbar": {"thickness": 12, "outlinewidth": 0}}
    figure.add_heatmap(z=values, hovertemplate="%{z:.3g}<extra></extra>", **look | style)
    for axis, names in ((figure.layout.xaxis, columns), (figure.layout.yaxis, rows)):
        label_positions(axis, [escape_label(name) for name in names])
        axis.update(showgrid=False, zeroline=False, showline=False)
    figure.layout.yaxis.range = figure.layout.yaxis.range[::-1]
    return figure


def name_colours(figure: go.Figure, title: str) -> None:
    """Say on a heat map's colour bar what its colours measure."""
    figure.data[0].colorbar.title = {"text": title, "side": "right"}
