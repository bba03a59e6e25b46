"""The coming month's forecasts, and the track record."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from hyperlens_dashboards.figures.style import DASHES, by_month, escape_label, faded, new_figure
from hyperlens_dashboards.layout.parts import Chart

_MOST_POINTS = 200


def sorted_forecasts(rows: pl.DataFrame, title: str, colour: str) -> Chart:
    """One pick's forecasts from the lowest to the highest, within the grid's range."""
    rows, figure = (
        rows.sort("forecast"),
        new_figure("Firms, by forecast (percentile)", "Forecast (% a month)"),
    )
    groups = np.array_split(np.arange(len(rows)), min(len(rows), _MOST_POINTS))
    x = [100 * (group.mean() + 0.5) / len(rows) for group in groups]

    def means(column: str) -> list[float]:
        values = rows[column].to_numpy()
        return [100 * float(values[group].mean()) for group in groups]

    caption = "The line is the forecast."
    if (rows["grid_high"] > rows["grid_low"]).any():
        edge = {"x": x, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        figure.add_scatter(y=means("grid_low"), **edge)
        figure.add_scatter(
            y=means("grid_high"), fill="tonexty", fillcolor=faded(colour, 0.2), **edge
        )
        caption += " The band runs from the grid's lowest forecast for those firms to its highest."
    line, hover = {"color": colour, "width": 2}, "%{y:.2f}%<extra></extra>"
    figure.add_scatter(x=x, y=means("forecast"), mode="lines", line=line, hovertemplate=hover)
    return Chart(title, figure, caption)


def running_sum(
    by_name: Mapping[str, pl.DataFrame], column: str, title: str, colours: Mapping[str, str]
) -> Chart | None:
    """The running sum of a column of `track_record`, in percent, with a line for each name."""
    figure, months = by_month(new_figure("", "Running sum (%)", legend=True)), 0
    for name, rows in by_name.items():
        if len(rows := rows.drop_nulls(column)) < 2:
            continue
        colour = colours.get(rows["model"][0], "#555555")
        dash = DASHES[sum(trace.line.color == colour for trace in figure.data) % len(DASHES)]
        figure.add_scatter(
            x=rows["month"].to_list(),
            y=(100 * rows[column].cum_sum()).to_list(),
            mode="lines+markers",
            name=escape_label(name),
            line={"color": colour, "width": 1.5, "dash": dash},
            marker={"symbol": ["circle" if live else "circle-open" for live in rows["live"]]},
        )
        months = max(months, len(rows))
    figure.layout.xaxis.update(tickformat="%Y-%m", dtick=f"M{1 + months // 12}")
    figure.layout.yaxis.rangemode = "tozero"
    caption = (
        "A hollow dot was recorded after the first week of its month, and so is no live result."
    )
    return Chart(title, figure, caption) if months else None
