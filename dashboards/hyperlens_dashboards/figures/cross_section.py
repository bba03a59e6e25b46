"""Where and when validated forecasts work (the core paper's Figure 9)."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from hyperlens.common.significance import CRITICAL_T
from hyperlens_dashboards.figures.axes import apply_extent, extent_of
from hyperlens_dashboards.figures.style import (
    DIVERGING,
    R2_AXIS,
    escape_label,
    faded,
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
    places = rows[x].unique(maintain_order=True).to_list()
    lines = [
        {
            "type": "scatter",
            "x": [places.index(value) for value in of_model[x]],
            "y": (100 * of_model[y]).to_list(),
            "name": escape_label(model),
            "mode": "lines+markers",
            "line": {"color": colours[model], "width": 1.5},
            "marker": {"size": 5},
            "hovertemplate": "%{y:.3f}%",
        }
        for (model,), of_model in rows.group_by("model", maintain_order=True)
    ]
    figure = new_figure(*axes, legend=True, height=380, traces=lines)
    label_positions(figure.layout.xaxis, places)
    extent = extent_of(
        (100 * rows.group_by("model").agg(pl.min(y))[y]).to_numpy(),
        always=(100 * rows[y]).clip(0).to_numpy(),
    )
    apply_extent(figure, extent)
    return Chart(
        title,
        figure,
        caption + (" The axis is cut." if extent.cut else ""),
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


def firm_violins(percentiles: pl.DataFrame, colours: Colours) -> Chart | None:
    """Each model's distribution of R² across firms, as a violin with its box."""
    if percentiles.is_empty():
        return None
    figure, models = new_figure("", R2_AXIS, height=380), percentiles.partition_by("model")
    for place, rows in enumerate(models):
        colour = colours[model := rows["model"][0]]
        figure.add_violin(
            x=[place] * len(rows),
            y=(100 * rows["r2_oos"]).to_list(),
            name=escape_label(model),
            box={"visible": True},
            points=False,
            spanmode="hard",
            width=0.8,
            line={"color": colour, "width": 1},
            fillcolor=faded(colour, 0.25),
            hoverinfo="skip",
        )
    label_positions(figure.layout.xaxis, [escape_label(rows["model"][0]) for rows in models])
    extent = extent_of(100 * percentiles["r2_oos"].to_numpy())
    apply_extent(figure, extent)
    caption = "Each firm's own R², from its 0.5th percentile across firms to its 99.5th."
    caption += " The axis is cut." if extent.cut else ""
    return Chart("The spread of R² across firms", figure, caption, style="half")


def by_country(countries: pl.DataFrame, colours: Colours) -> Chart | None:
    """Each model's information within each country, with its 95% interval."""
    if (rows := countries.drop_nulls("information")).is_empty():
        return None
    names, by_model = rows["country"].unique().sort().to_list(), rows.partition_by("model")
    figure = new_figure("", "Information (% a month)", legend=True, height=380)
    for place, own in enumerate(by_model):
        offset, colour = 0.7 * ((place + 0.5) / len(by_model) - 0.5), colours[own["model"][0]]
        errors = (100 * CRITICAL_T * own["information_se"]).to_list()
        figure.add_scatter(
            x=[names.index(country) + offset for country in own["country"]],
            y=(100 * own["information"]).to_list(),
            error_y={"array": errors, "thickness": 1.2, "width": 0, "color": colour},
            mode="markers",
            name=escape_label(own["model"][0]),
            marker={"color": colour, "size": 7},
            hovertemplate="%{y:.3f}%",
        )
    label_positions(figure.layout.xaxis, [escape_label(name) for name in names])
    figure.layout.yaxis.rangemode = "tozero"
    caption = "Firms are compared within their country. Each line is a 95% interval, taken alone."
    return Chart("Information by country", figure, caption, wide=True)
