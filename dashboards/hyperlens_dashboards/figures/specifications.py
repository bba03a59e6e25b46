"""The specification curve, and the forks that shape it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.common.columns import Unit
from hyperlens.common.significance import CRITICAL_T
from hyperlens.common.text import counted, shorten_name
from hyperlens_dashboards.figures.axes import apply_extent, extent_of
from hyperlens_dashboards.figures.style import (
    INK,
    MEAN_GREY,
    METRICS,
    PALETTE,
    Quantity,
    escape_label,
    faded,
    label_positions,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

OUTCOMES = {
    metric.column: metric
    for metric in (
        Quantity("sharpe", "Sharpe ratio", "Long-short Sharpe ratio", Unit.RATIO),
        METRICS["net_sharpe"],
        Quantity("mean", "mean return", "Long-short return (% a year)", Unit.RETURN),
        METRICS["r2_from_selection"],
    )
}
_MARKS = "choices"  # The name of their trace.
_KIND_COLOURS = {"model": PALETTE[2], "design": PALETTE[0], "rule": PALETTE[1]}
_MOST_TICKS, _FEW, _MOST_DRAWN = 12, 150, 2000
_CURVE_HEIGHT, _ROW_HEIGHT = 270, 13


# The t by which the scorecard says that a specification holds.
_TESTS = {"sharpe": "t", "mean": "t", "net_sharpe": "net_t"}


def judged(table: pl.DataFrame, outcome: Quantity) -> pl.DataFrame:
    """Specifications with a column `test_t`: the t by which each is told from zero."""
    name = _TESTS.get(outcome.column, "")
    if name in table and table[name].count():
        return table.with_columns(test_t=pl.col(name).fill_null(0))
    ratio = pl.col(outcome.column) / pl.col(f"{outcome.column}_se")
    return table.with_columns(test_t=ratio.fill_nan(0).fill_null(0))


def specification_curve(
    table: pl.DataFrame, forks: pl.DataFrame, outcome: Quantity
) -> Chart | None:
    """The outcome of each specification in rising order, above the choices that gave it.

    `forks` are the outcome's, in the order in which their choices are shown.
    """
    # A forecast that is the same for all firms has no Sharpe ratio, and is drawn at 0.
    rows = (
        judged(table, outcome)
        .drop_nulls("mean")
        .with_columns(
            value=outcome.scale * pl.col(outcome.column).fill_null(0),
            margin=outcome.scale * CRITICAL_T * pl.col(f"{outcome.column}_se").fill_null(0),
        )
    )
    if len(rows) < 2 or forks.is_empty():
        return None
    rows = rows.sort("value", maintain_order=True).with_row_index("rank", 1)
    drawn = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_DRAWN)).round().astype(int)]
    levels = {c: table[c].unique(maintain_order=True).to_list() for c in forks["choice"]}
    figure = new_figure("Specifications, in rising order", outcome.axis, legend=True)
    _add_curve(figure, drawn, list(levels), outcome)
    low, high = ((rows["value"] + sign * rows["margin"]).to_numpy() for sign in (-1, 1))
    extent = extent_of(low, always=high.clip(0))
    apply_extent(figure, extent)
    figure.layout.legend.itemsizing = "constant"
    _add_choices(figure, drawn, levels, forks["kind"].to_list())
    tested = "the mean return" if outcome.column in _TESTS else "the outcome"
    caption = (
        f"{counted(len(rows), 'specification')}, each with its 95% interval. The colour says "
        f"whether the t of {tested} is beyond ±{CRITICAL_T}, which does not allow for the search. "
        "Each mark underneath is a choice that was made, and a choice matters if its marks gather "
        "at one end."
    )
    if constant := rows[outcome.column].null_count():
        caption += f" {constant:,} give all firms the same forecast, and count as 0."
    caption += f" {len(drawn):,} are drawn, evenly spaced." if len(drawn) < len(rows) else ""
    caption += f" {len(table) - len(rows):,} more have no result." if len(rows) < len(table) else ""
    title = f"Specification curve of the {outcome.name}"
    return Chart(
        title,
        figure,
        caption + (" The axis is cut." if extent.cut else ""),
        wide=True,
    )


def _add_curve(
    figure: go.Figure, rows: pl.DataFrame, choices: Sequence[str], outcome: Quantity
) -> None:
    texts = [
        "<br>".join(f"{escape_label(c)} {escape_label(row[c])}" for c in choices)
        + f"<br><b>{outcome.text(row['value'])} ± {outcome.text(row['margin'])}</b>"
        for row in rows.iter_rows(named=True)
    ]
    rows = rows.with_columns(text=pl.Series(texts))
    t = pl.col("test_t")
    for name, some, colour in (
        ("above zero", rows.filter(t > CRITICAL_T), PALETTE[6]),
        ("not told from zero", rows.filter(t.abs() <= CRITICAL_T), MEAN_GREY),
        ("below zero", rows.filter(t < -CRITICAL_T), PALETTE[3]),
    ):
        if some.is_empty():
            continue
        x, y, margin = (
            some[column].to_numpy().astype(np.float32) for column in ("rank", "value", "margin")
        )
        figure.add_scatter(
            x=np.repeat(x, 3),
            y=np.column_stack([y - margin, y + margin, np.nan * y]).ravel(),
            mode="lines",
            line={"color": faded(colour, 0.25), "width": float(np.clip(900 / len(rows), 0.5, 3))},
            hoverinfo="skip",
            showlegend=False,
            legendgroup=name,
        )
        figure.add_scatter(
            x=x,
            y=y,
            mode="markers",
            name=name,
            legendgroup=name,
            marker={"color": colour, "size": 6 if len(rows) < _FEW else 3},
            hovertext=some["text"].to_list(),
            hoverinfo="text",
        )


def marks_as_lines(figure: go.Figure) -> None:
    """Replace the image of any specification curve's marks by lines, which print as vectors."""
    for image in [t for t in figure.data if t.type == "heatmap" and t.name == _MARKS]:
        figure.data = [trace for trace in figure.data if trace is not image]
        ranks, marks, reach = np.asarray(image.x), np.asarray(image.z), 0.4 if image.xgap else 0.5
        for kind, colour in enumerate(_KIND_COLOURS.values(), 1):
            rows, places = np.nonzero(marks == kind)
            gaps = np.full(len(rows), np.nan)
            figure.add_scatter(
                x=np.column_stack([ranks[places] - reach, ranks[places] + reach, gaps]).ravel(),
                y=np.column_stack([rows, rows, gaps]).ravel(),
                yaxis="y2",
                mode="lines",
                line={"color": colour, "width": _ROW_HEIGHT - 3, "simplify": False},
                showlegend=False,
            )


def _add_choices(
    figure: go.Figure, rows: pl.DataFrame, levels: Mapping[str, list[Any]], kinds: Sequence[str]
) -> None:
    """A row of marks for each value of each choice, under the curve."""
    labels: dict[int, str] = {}
    marks: list[Array] = []
    for (choice, values), kind in zip(levels.items(), kinds, strict=True):
        for value in values:
            name = f"<b>{choice}</b>  " if value == values[0] else ""
            labels[len(marks)] = name + escape_label(shorten_name(str(value)))
            marks.append((rows[choice] == value).to_numpy() * (1 + list(_KIND_COLOURS).index(kind)))
        marks.append(np.zeros(len(rows)))
    colours, ranks = ["white", *_KIND_COLOURS.values()], rows["rank"].to_numpy()
    figure.add_heatmap(  # One image: as lines, the marks would be thousands of elements.
        x=ranks,
        z=np.array(marks[:-1], np.uint8),
        yaxis="y2",
        colorscale=[[at / (len(colours) - 1), colour] for at, colour in enumerate(colours)],
        zmin=0,
        zmax=len(colours) - 1,
        xgap=int(len(rows) < _FEW),
        ygap=2,
        showscale=False,
        hoverinfo="skip",
        name=_MARKS,
    )
    height = _ROW_HEIGHT * len(marks)
    share = height / (height + _CURVE_HEIGHT)
    figure.layout.height = int(height + _CURVE_HEIGHT + 90)
    figure.layout.yaxis.update(domain=[share + 0.02, 1], automargin=False)
    figure.layout.xaxis.update(anchor="y2", range=[0, float(ranks[-1]) + 1])
    if len(rows) < _MOST_TICKS:
        figure.layout.xaxis.tickvals = ranks.tolist()
    figure.layout.yaxis2 = {
        "domain": [0, share],
        "range": [len(marks) - 1.4, -0.6],
        "tickvals": list(labels),
        "ticktext": list(labels.values()),
        "tickfont": {"size": 11},
        "ticklabelstandoff": 5,
        "showgrid": False,
        "zeroline": False,
        "automargin": True,
        "fixedrange": True,
    }


def fork_bars(forks: pl.DataFrame, outcome: Quantity) -> Chart | None:
    """How far each choice alone moves the outcome, beside its standard error."""
    if forks.is_empty():
        return None
    axis = f"Mean change in the {outcome.name}" + (" (points)" if outcome.symbol else "")
    figure = new_figure(axis, "", legend=True, height=max(200, 110 + 24 * len(forks)))
    for (kind,), rows in forks.with_row_index().group_by("kind", maintain_order=True):
        figure.add_bar(
            x=(outcome.scale * rows["importance"]).to_list(),
            y=rows["index"].to_list(),
            orientation="h",
            width=0.6,
            name=kind,
            marker={"color": _KIND_COLOURS[kind]},
            hovertemplate="%{x:.3g}<extra></extra>",
        )
    label_positions(figure.layout.yaxis, forks["choice"].to_list())
    figure.layout.yaxis.update(
        range=figure.layout.yaxis.range[::-1], showgrid=False, zeroline=False
    )
    figure.layout.xaxis.showgrid = True
    first, caption = forks.row(0, named=True), "Each bar switches that choice and keeps all others."
    if first["standard_error"] is not None:
        figure.add_scatter(
            x=[outcome.scale * first["standard_error"]] * 2,
            y=[-0.6, len(forks) - 0.4],
            mode="lines",
            name="standard error",
            line={"color": INK, "dash": "dash", "width": 1},
            hoverinfo="skip",
        )
        caption += (
            f" Across all specifications the standard deviation is {first['ratio']:.2f} standard "
            "errors, and the interquartile range (the non-standard error) is "
            f"{outcome.text(outcome.scale * first['non_standard_error'])}."
        )
    return Chart("Which forks matter", figure, caption, style="half")
