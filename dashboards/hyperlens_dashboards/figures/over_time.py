"""CSSED curves (the core paper's Figures 8 and C.2): against zero, and from selection alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import listed
from hyperlens.results import Calendar, Design, StudyResults
from hyperlens_dashboards.figures.axes import apply_extent, extent_of
from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.sensitivity import count_note
from hyperlens_dashboards.figures.style import (
    DASHES,
    INK,
    MEAN_GREY,
    by_month,
    escape_label,
    faded,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

Curves = tuple[FloatArray, FloatArray]  # Cumulative gains: in all, and from selection.
# For each of the two: its name in a title, and how to read it.
_KINDS = (
    ("CSSED", "A rising curve is beating the zero forecast, which the mean return can do alone."),
    ("selection CSSED", "A rising curve is telling firms apart."),
)


@dataclass(frozen=True)
class _Line:
    name: str
    curves: Curves
    style: Mapping[str, Any]
    label: str | None = None  # On hover; by default its name.


def _within(curves: FloatArray, span: slice) -> FloatArray:
    """Running sums over these months alone, from running sums over all."""
    before = curves[..., span.start - 1, None] if span.start else 0
    return curves[..., span] - before


def _chart(
    kind: int,
    title: str,
    calendar: Calendar,
    span: slice,
    lines: Sequence[_Line],
    note: str,
    fan: FloatArray | None = None,
    colour: str = INK,
) -> Chart | None:
    """One of `_KINDS`. `title` has a {} for its name, and `fan` holds a grid's curves."""
    own = [_within(line.curves[kind], span) for line in lines]
    if not (curves := [curve for curve in own if np.isfinite(curve).all()]):
        return None
    months, (name, reading) = calendar.months[span], _KINDS[kind]
    figure = by_month(new_figure("", "Squared return, summed", legend=True, height=400))
    if fan is not None:
        _add_fan(figure, months, fan, colour)
    if kind == 0 and calendar.mean_r2() is not None:
        curves.append(of_mean := calendar.mean_gain[span].cumsum())
        _add_curve(figure, months, of_mean, "the mean alone", "the mean", color=MEAN_GREY, width=4)
    for line, curve in zip(lines, own, strict=True):
        _add_curve(figure, months, curve, line.name, line.label or line.name, **line.style)
    heading, drawn = (
        title.format(name),
        np.array(curves) if fan is None else np.vstack([fan, curves]),
    )
    caption = reading + note + _finish(figure, months, drawn)
    return Chart(
        heading[0].upper() + heading[1:],
        figure,
        caption,
        style="half",
        keys={"part": ("all", "selection")[kind]},
    )


def _both_charts(
    title: str, calendar: Calendar, span: slice, lines: Sequence[_Line], note: str = ""
) -> list[Chart]:
    charts = (_chart(kind, title, calendar, span, lines, note) for kind in range(len(_KINDS)))
    return list(filter(None, charts))


def _add_fan(figure: go.Figure, months: list[str], curves: FloatArray, colour: str) -> None:
    for name, quantiles in (("middle 80%", (0.1, 0.9)), ("middle 50%", (0.25, 0.75))):
        low, high = np.quantile(curves, quantiles, axis=0)
        figure.add_scatter(
            x=np.array([*months, *months[::-1]]),
            y=np.array([*low, *high[::-1]], np.float32),
            fill="toself",
            fillcolor=faded(colour, 0.3 * quantiles[0] + 0.1),
            mode="none",
            name=name,
            hoverinfo="skip",
        )


def _add_curve(
    figure: go.Figure, months: list[str], curve: FloatArray, name: str, label: str, **line: Any
) -> None:
    figure.add_scatter(
        x=np.array(months),
        y=np.float32(curve),
        mode="lines",
        name=name,
        line=line,
        hovertemplate=label + "<br>%{x}: %{y:.4g}<extra></extra>",
    )


def _finish(figure: go.Figure, months: list[str], curves: FloatArray) -> str:
    """Shade recessions and set the axis; returns what the caption should say of them."""
    extent = extent_of(curves.min(axis=1), always=curves.max(axis=1).clip(0))
    apply_extent(figure, extent)
    shade_recessions(figure, months[0], months[-1])
    return f" The axis is cut; the lowest curve reaches {extent.lowest:.3g}." if extent.cut else ""


def grid_cssed(
    results: StudyResults, model: str, rows: pl.DataFrame, colour: str, design: Design, span: slice
) -> list[Chart]:
    """The grid as a fan, with its best, median, worst and validated curves."""
    details, ok = results.details, rows["status"] == "ok"
    record, grid, labels = details.models[model], details.grids[model], rows["label"].filter(ok)
    gains, selections = (s[ok.to_numpy()].cumsum(axis=1) for s in (grid.gain, grid.selection))
    validated = []
    for dash, length in zip(
        DASHES, record.validations if len(record.configs) > 1 else (), strict=False
    ):
        if (pick := details.picked(model, length, design)).metrics["status"] == "ok":
            style = {"color": INK, "dash": dash, "width": 1.2}
            validated.append(
                _Line(f"validated, {length} months", (pick.cssed, pick.cssed_selection), style)
            )
    note, charts = f" Best and worst are known only in hindsight. {count_note(rows)}", []
    for kind, ranked in enumerate((_within(gains, span), _within(selections, span))):
        order = np.argsort(ranked[:, -1], kind="stable").tolist()
        named = {
            order[len(order) // 2]: (
                "median" if len(order) > 1 else "the one configuration",
                "solid",
            )
        }
        if len(order) > 1:
            named |= {order[0]: ("worst", "dot"), order[-1]: ("best", "dash")}
        lines = [
            _Line(name, (gains[row], selections[row]), {"color": colour, "dash": dash}, labels[row])
            for row, (name, dash) in named.items()
        ]
        fan = ranked if len(order) > 3 else None
        charts.append(
            _chart(
                kind,
                "{} across the grid",
                details.calendar,
                span,
                lines + validated,
                note,
                fan,
                colour,
            )
        )
    return list(filter(None, charts))


def compared_cssed(
    title: str,
    calendar: Calendar,
    curves: Mapping[str, Curves],
    colour: str,
    span: slice = slice(None),
) -> list[Chart]:
    """CSSED curves: the first in the model's colour, and the others dashed beside it."""
    styles: list[dict[str, Any]] = [{"color": colour}]
    styles += [{"color": INK, "dash": dash, "width": 1.2} for dash in DASHES[1:]]
    lines = [
        _Line(escape_label(name), pair, style)
        for (name, pair), style in zip(curves.items(), styles, strict=False)
    ]
    return _both_charts(title, calendar, span, lines)


def validated_cssed(
    results: StudyResults, length: int, colours: Mapping[str, str], design: Design, span: slice
) -> list[Chart]:
    """Every model's CSSED curves at one validation length."""
    lines, absent = [], []
    for name, model in results.details.models.items():
        if (pick := results.details.picked(name, length, design)).metrics["status"] == "ok":
            style = {"color": colours[name], "dash": "solid" if model.grid_configs else "dash"}
            lines.append(_Line(escape_label(name), (pick.cssed, pick.cssed_selection), style))
        else:
            absent.append(name)
    note = f" Diverged, failed or pending, so not drawn: {listed(absent)}." if absent else ""
    title, calendar = f"{{}}, validated on {length} months", results.details.calendar
    return _both_charts(title, calendar, span, lines, note)
