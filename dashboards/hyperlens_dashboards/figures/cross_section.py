"""Where and when validated forecasts work (the core paper's Figure 9), and what they earn."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from hyperlens_dashboards.figures.axes import apply_extent, extent_of
from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.style import (
    DIVERGING,
    R2_AXIS,
    by_month,
    escape_label,
    heat_map,
    label_positions,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

Colours = Mapping[str, str]


def lines_by_model(
    rows: pl.DataFrame, x: str, y: str, colours: Colours, titles: Sequence[str], caption: str
) -> Chart | None:
    """A line per model, `y` in percent. `titles` are the chart's and its two axes'."""
    rows = rows.drop_nulls(y)
    if rows.is_empty():
        return None
    title, *axes = titles
    figure, places = (
        new_figure(*axes, legend=True, height=380),
        rows[x].unique(maintain_order=True).to_list(),
    )
    for (model,), of_model in rows.group_by("model", maintain_order=True):
        figure.add_scatter(
            x=[places.index(value) for value in of_model[x]],
            y=(100 * of_model[y]).to_list(),
            name=escape_label(model),
            mode="lines+markers",
            line={"color": colours[model], "width": 1.5},
            marker={"size": 5},
            hovertemplate="%{y:.3f}%",
        )
    label_positions(figure.layout.xaxis, places)
    extent = extent_of(
        (100 * rows.group_by("model").agg(pl.min(y))[y]).to_numpy(),
        always=(100 * rows[y]).clip(0).to_numpy(),
    )
    apply_extent(figure, extent)
    return Chart(
        title,
        figure,
        caption + " The axis is cut." * extent.cut,
        wide=sum(map(len, places)) > 60,
        style="half",
    )


def firm_percentiles(firms: pl.DataFrame, colours: Colours) -> Chart | None:
    """Each model's percentiles of R² across firms."""
    if firms.is_empty():
        return None
    columns = firms.select(pl.col(r"^r2_(p\d+|median)$")).columns
    names = {name: name.replace("median", "p50").removeprefix("r2_p") for name in columns}
    long = firms.select("model", *names).rename(names).unpivot(index="model")
    caption = (
        f"Each firm's own R², for the {firms['firms'][0]:,} firms with at least "
        f"{firms['least_months'][0]} test months."
    )
    return lines_by_model(
        long,
        "variable",
        "value",
        colours,
        ("R² across firms", "Percentile of firms", R2_AXIS),
        caption,
    )


def correlations(comparisons: pl.DataFrame) -> Chart | None:
    """A heat map of the correlations between models' forecasts."""
    if not comparisons["correlation"].count():
        return None
    names = comparisons["model"].unique(maintain_order=True).to_list()
    matrix = np.eye(len(names))
    for model, other, value in comparisons["model", "other_model", "correlation"].iter_rows():
        matrix[names.index(model), names.index(other)] = np.nan if value is None else value
    scale = {"zmin": -1, "zmax": 1, "colorscale": DIVERGING, "showscale": False}
    figure = heat_map(matrix, names, names, texttemplate="%{z:.2f}", **scale)
    figure.layout.height = max(380, 26 * len(names) + 120)
    caption = "The correlation of two models' forecasts through time, averaged over firms."
    return Chart("Do the models agree?", figure, caption, wide=len(names) > 8)


def cumulative_legs(legs: pl.DataFrame, colours: Colours) -> list[Chart]:
    """The summed returns of the long-short portfolio, and of its two legs."""
    if legs.is_empty():
        return []
    charts = []
    for title, lines, caption in (
        (
            "Long minus short",
            {"long_short": "solid"},
            "The top portfolio minus the bottom one, before costs.",
        ),
        (
            "The two legs",
            {"long": "solid", "short": "dot"},
            "Solid: the top portfolio. Dotted: the bottom one, which is sold short.",
        ),
    ):
        figure = by_month(new_figure("", "Sum of monthly returns (%)", legend=True, height=380))
        for (model,), of_model in legs.group_by("model", maintain_order=True):
            for leg, dash in lines.items():
                figure.add_scatter(
                    x=of_model["month"].to_numpy(),
                    y=(100 * of_model[f"cumulative_{leg}"]).cast(pl.Float32).to_numpy(),
                    name=escape_label(model),
                    legendgroup=escape_label(model),
                    showlegend=dash == "solid",
                    mode="lines",
                    line={"color": colours[model], "dash": dash, "width": 1.5},
                )
        shade_recessions(figure, legs["month"][0], legs["month"][-1])
        charts.append(Chart(title, figure, caption, wide=True))
    return charts
