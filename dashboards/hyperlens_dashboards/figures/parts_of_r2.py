"""Every model's R², split into the mean, timing and selection."""

import numpy as np
import polars as pl

from hyperlens.common.text import shorten_name
from hyperlens_dashboards.figures.axes import extent_of
from hyperlens_dashboards.figures.style import INK, escape_label, label_positions, new_figure
from hyperlens_dashboards.layout.parts import Chart

_PARTS = {
    "r2_from_mean": ("the mean", "#c4c4c4"),
    "r2_from_timing": ("timing", "#E69F00"),
    "r2_from_selection": ("selection", "#0072B2"),
}


def r2_parts(scorecard: pl.DataFrame) -> Chart | None:
    """A stacked bar for each of the scorecard's models that has a result, with its R² marked."""
    if (rows := scorecard.drop_nulls("r2_oos")).is_empty():
        return None
    figure = new_figure(
        "Out-of-sample R² (%)", "", legend=True, height=max(230, 100 + 26 * len(rows))
    )
    places, parts = list(range(len(rows))), 100 * rows.select(*_PARTS).fill_null(0).to_numpy()
    for (column, (name, colour)), values in zip(_PARTS.items(), parts.T, strict=True):
        if rows[column].count():
            hover = f"{name}: %{{x:.3f}}%<extra></extra>"
            figure.add_bar(
                x=values.tolist(),
                y=places,
                orientation="h",
                width=0.6,
                name=name,
                marker={"color": colour},
                hovertemplate=hover,
            )
    totals = 100 * rows["r2_oos"].to_numpy()
    marker = {"color": INK, "symbol": "diamond", "size": 9, "line": {"color": "white", "width": 1}}
    figure.add_scatter(
        x=totals.tolist(),
        y=places,
        mode="markers",
        name="R²",
        marker=marker,
        hovertemplate="R²: %{x:.3f}%<extra></extra>",
    )
    names = map(shorten_name, rows["model"])
    label_positions(figure.layout.yaxis, list(map(escape_label, names)))
    figure.layout.yaxis.update(
        range=figure.layout.yaxis.range[::-1], showgrid=False, zeroline=False, showline=False
    )
    lows, highs = (
        np.minimum(parts.clip(None, 0).sum(axis=1), totals),
        np.maximum(parts.clip(0).sum(axis=1), totals),
    )
    extent = extent_of(lows, always=highs)
    margin = 0.05 * (extent.top - extent.floor) or 1.0
    figure.layout.xaxis.update(
        range=[extent.floor - margin, extent.top + margin],
        showgrid=True,
        zeroline=True,
        zerolinecolor="#888",
    )
    figure.layout.update(barmode="relative", margin={"l": 10, "r": 10, "t": 26, "b": 44})
    caption = "Only selection comes from telling firms apart."
    return Chart(
        "Where each R² comes from",
        figure,
        caption + (" The axis is cut." if extent.cut else ""),
    )
