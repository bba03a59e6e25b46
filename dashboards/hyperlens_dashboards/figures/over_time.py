"""CSSED curves (the core paper's Figures 8 and C.2) and validation's choices (Figure C.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import listed
from hyperlens.results import Range, Results
from hyperlens_dashboards.figures.axes import apply_extent, extent_of
from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.sensitivity import count_note
from hyperlens_dashboards.figures.style import (
    DASHES,
    INK,
    SYMBOLS,
    by_month,
    escape_label,
    faded,
    new_figure,
    short_label,
)
from hyperlens_dashboards.layout.parts import Chart

_RISING = "A rising curve is beating the zero forecast."


def _cssed_figure() -> go.Figure:
    return by_month(new_figure("", "CSSED (squared return)", legend=True, height=380))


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
    notes = (
        " Grey bands are NBER recessions."
        if shade_recessions(figure, months[0], months[-1])
        else ""
    )
    return notes + (
        f" The axis is cut; the lowest curve reaches {extent.lowest:.3g}." if extent.cut else ""
    )


def grid_cssed(results: Results, model: str, rows: pl.DataFrame, colour: str) -> Chart:
    """The grid as a fan, with its best, median, worst and validated curves."""
    details, figure, ok = results.details, _cssed_figure(), rows["status"] == "ok"
    record, months = details.models[model], details.calendar.months
    curves = details.grids[model].gain[ok.to_numpy()].cumsum(axis=-1)
    labels, order = rows["label"].filter(ok), np.argsort(curves[:, -1], kind="stable")
    if len(curves) > 3:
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
    named = {order[len(order) // 2]: ("median", "solid")}
    if len(order) > 1:
        named |= {order[0]: ("worst", "dot"), order[-1]: ("best", "dash")}
    for index, (name, dash) in named.items():
        name = name if len(order) > 1 else "the one configuration"
        _add_curve(figure, months, curves[index], name, labels[int(index)], color=colour, dash=dash)
    if len(record.configs) > 1:
        for dash, length in zip(DASHES, record.validations, strict=False):
            pick, name = details.picked(model, length), f"validated, {length} months"
            if pick.metrics["status"] == "ok":
                _add_curve(figure, months, pick.cssed, name, name, color=INK, dash=dash, width=1.2)
    caption = f"{_RISING} Best and worst are known only in hindsight. {count_note(rows)}"
    return Chart(
        "CSSED across the grid", figure, caption + _finish(figure, months, curves), wide=True
    )


def compared_cssed(
    title: str, months: list[str], curves: Mapping[str, FloatArray], colour: str
) -> Chart | None:
    """CSSED curves: the first in the model's colour, and the others dashed beside it."""
    figure = _cssed_figure()
    for index, (name, curve) in enumerate(curves.items()):
        line = (
            {"color": INK, "dash": DASHES[index % len(DASHES)], "width": 1.2}
            if index
            else {"color": colour}
        )
        _add_curve(figure, months, curve, escape_label(name), escape_label(name), **line)
    finite = [curve for curve in curves.values() if np.isfinite(curve).all()]
    return (
        Chart(title, figure, _RISING + _finish(figure, months, np.array(finite)), True)
        if finite
        else None
    )


def validated_cssed(results: Results, length: int, colours: Mapping[str, str]) -> Chart | None:
    """Every model's CSSED curve at one validation length."""
    months, figure, curves, absent = results.details.calendar.months, _cssed_figure(), [], []
    for name, model in results.details.models.items():
        pick = results.details.picked(name, length)
        if pick.metrics["status"] != "ok":
            absent.append(name)
            continue
        curves.append(pick.cssed)
        dash = "solid" if model.search is None else "dash"
        _add_curve(
            figure,
            months,
            curves[-1],
            escape_label(name),
            escape_label(name),
            color=colours[name],
            dash=dash,
        )
    if not curves:
        return None
    caption = _RISING + _finish(figure, months, np.array(curves))
    caption += f" Diverged, failed or pending, so not drawn: {listed(absent)}." if absent else ""
    return Chart(f"CSSED, validated on {length} months", figure, caption, wide=True)


def choices(results: Results, model: str, name: str, colour: str) -> Chart:
    """What each refit chose, on the shaded range that it chose from."""
    record, refits = results.details.models[model], results.details.calendar.refits
    figure = new_figure("Refit", escape_label(name), legend=True, height=280)
    searched = record.search.space[name] if record.search else None
    if isinstance(searched, Range):
        offered: list[Any] = [searched.low, searched.high]
    else:
        offered = list(searched or dict.fromkeys(config.values[name] for config in record.configs))
    numeric = not any(isinstance(value, str | bool) for value in offered)
    place = (lambda value: value) if numeric else [str(value) for value in offered].index
    heights = offered if numeric else list(range(len(offered)))
    for index, length in enumerate(record.validations):
        picks = [choice.values.get(name) for choice in results.details.choices(model, length)]
        figure.add_scatter(
            x=refits,
            y=[None if pick is None else place(pick if numeric else str(pick)) for pick in picks],
            mode="lines+markers",
            name=f"{length} months",
            line={
                "color": colour if index == 0 else INK,
                "shape": "hv",
                "dash": DASHES[index % len(DASHES)],
                "width": 1.5,
            },
            marker={"symbol": SYMBOLS[index % len(SYMBOLS)], "size": 6},
            hovertext=[
                f"{refit}: {escape_label(name)} {short_label(pick)}"
                for refit, pick in zip(refits, picks, strict=True)
            ],
            hoverinfo="text",
        )
    band = {
        "type": "rect",
        "x0": 0,
        "x1": 1,
        "xref": "paper",
        "y0": min(heights),
        "y1": max(heights),
    }
    figure.add_shape(band, fillcolor=faded(colour, 0.1), line_width=0, layer="below")
    figure.layout.xaxis.type = "date"
    figure.layout.yaxis.zeroline = False
    if numeric and _is_geometric(offered, searched):
        figure.layout.yaxis.type = "log"
        figure.layout.yaxis.dtick = 1 if max(offered) > 30 * min(offered) else "D2"
    elif not isinstance(searched, Range) and len(offered) <= 8:
        figure.layout.yaxis.update(
            tickvals=heights, ticktext=[short_label(value) for value in offered]
        )
    return Chart(f"Chosen {name}", figure, "The shaded range is what validation could choose from.")


def _is_geometric(offered: list[Any], searched: object) -> bool:
    if isinstance(searched, Range):
        return searched.log
    return bool(min(offered) > 0 and np.median(offered) < 0.26 * max(offered))
