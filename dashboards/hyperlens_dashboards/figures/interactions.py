"""What matters in a grid, alone and in pairs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.results import Grid
from hyperlens_dashboards.figures.axes import extent_of
from hyperlens_dashboards.figures.style import (
    DIVERGING,
    INK,
    MEAN_GREY,
    Quantity,
    escape_label,
    label_positions,
    new_figure,
    short_label,
)
from hyperlens_dashboards.layout.parts import Chart

_MOST_BARS = 10
_MOST_CELLS_WITH_TEXT = 36


def importance(rows: Sequence[Mapping[str, Any]], colour: str, metric: Quantity) -> Chart | None:
    """The hyperparameters' importances as bars."""
    rows = [row for row in rows if row["share"] is not None and np.isfinite(row["share"])]
    if len(rows) < 2:
        return None
    on_grid = rows[0]["method"] != "optuna"
    rows = sorted(rows, key=lambda row: row["rank_share" if on_grid else "share"])[-_MOST_BARS:]
    figure = new_figure(
        "Share of the variance (%)" if on_grid else "Importance (%)", "", legend=on_grid
    )
    bars = {"share": (f"of the {metric.name}", colour)} | (
        {"rank_share": ("of its ranks", INK)} if on_grid else {}
    )
    for column, (name, fill) in bars.items():
        shares = [100 * row[column] for row in rows]
        figure.add_bar(
            x=shares,
            y=list(range(len(rows))),
            orientation="h",
            name=name,
            marker_color=fill,
            hovertemplate="%{x:.1f}%",
        )
    is_estimated = rows[0]["method"] == "sample"
    if is_estimated:
        figure.data[-1].error_x = {
            "array": [100 * (row["rank_share_high"] - row["rank_share"]) for row in rows],
            "arrayminus": [100 * (row["rank_share"] - row["rank_share_low"]) for row in rows],
            "color": MEAN_GREY,
            "thickness": 1.5,
        }
    label_positions(figure.layout.yaxis, [escape_label(row["hyperparameter"]) for row in rows])
    figure.layout.yaxis.update(showgrid=False, zeroline=False)
    caption = (
        "A pair counts only what its two do not explain alone. Ranks keep a few disasters from "
        "ruling."
        if on_grid
        else "Optuna's PED-ANOVA: how much the best trials differ from the rest in each."
    )
    if is_estimated:
        caption += " These are estimates for the whole grid, and a line is a 90% interval."
    return Chart(
        f"What matters for the {metric.name if on_grid else 'validation loss'}",
        figure,
        caption,
        metric=metric.column if on_grid else None,
    )


def pair_map(
    grid: Grid,
    values: FloatArray,
    pair: tuple[int, int],
    metric: Quantity,
    of_mean: float | None,
) -> Chart:
    """A metric's median at each pair of values of two hyperparameters, as a heat map."""
    levels, has_others = grid.levels, len(grid.levels) > len(pair)
    names = [list(levels)[axis] for axis in pair]
    medians = metric.scale * grid.medians(values, pair).T
    medians[~np.isfinite(medians)] = np.nan
    centre = metric.scale * (of_mean or 0)
    extent = extent_of(medians[np.isfinite(medians)] - centre)
    reach = max(extent.top, -extent.floor) or 1.0
    across, up = ([short_label(v) for v in levels[n]] for n in names)
    key = {"text": metric.axis, "side": "right"}
    cells = {
        "type": "heatmap",
        "z": medians,
        "zmin": centre - reach,
        "zmax": centre + reach,
        "colorscale": DIVERGING,
        "xgap": 1,
        "ygap": 1,
        "colorbar": {"thickness": 10, "title": key, "outlinewidth": 0},
        "text": [
            ["" if np.isnan(z) else metric.text(z).removesuffix("%") for z in row]
            for row in medians
        ],
        "hovertext": [
            [
                f"{escape_label(names[0])} {x}, {escape_label(names[1])} {y}<br>{metric.text(z)}"
                for x, z in zip(across, row, strict=True)
            ]
            for y, row in zip(up, medians, strict=True)
        ],
        "hoverinfo": "text",
        "hoverongaps": False,
    }
    if medians.size <= _MOST_CELLS_WITH_TEXT:
        cells["texttemplate"] = "%{text}"
    figure = new_figure(*map(escape_label, names), traces=[cells])
    for axis, labels in ((figure.layout.xaxis, across), (figure.layout.yaxis, up)):
        label_positions(axis, labels)
        axis.showgrid = axis.zeroline = axis.showline = False
    bar = "zero" if of_mean is None else f"the mean's own {metric.text(centre)}"
    caption = (
        f"The {'median ' if has_others else ''}{metric.name}: purple is above {bar}, orange below."
    )
    caption += " Blank cells mostly diverged, or are not fitted." if np.isnan(medians).any() else ""
    return Chart(
        f"{metric.heading} by {names[0]} and {names[1]}",
        figure,
        caption,
        metric=metric.column,
        keys={"hyperparameter": names[0], "other": names[1]},
    )
