"""Forecast intervals, and the portfolios that heed them."""

import numpy as np
import plotly.graph_objects as go
import polars as pl

from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.style import INK, PALETTE, by_month, faded, new_figure
from hyperlens_dashboards.layout.parts import Chart


def _line(figure: go.Figure, rows: pl.DataFrame, column: str, **style: object) -> None:
    figure.add_scatter(
        x=rows["month"].to_list(), y=(100 * rows[column]).to_list(), mode="lines", **style
    )


def bands(intervals: pl.DataFrame, colour: str) -> Chart | None:
    """The market's forecast by month, with its interval and the grid's range."""
    if intervals.is_empty():
        return None
    figure = by_month(new_figure("", "Expected return (% a month)", legend=True, height=380))
    _line(figure, intervals, "lower", name="lower", line={"width": 0}, showlegend=False)
    shaded = {"fill": "tonexty", "fillcolor": faded(colour, 0.25), "line": {"width": 0}}
    _line(figure, intervals, "upper", name="95% interval", **shaded)
    _line(figure, intervals, "forecast", name="validated forecast", line={"color": colour})
    for end in ("grid_low", "grid_high") if intervals["grid_low"].count() else ():
        dotted = {"color": INK, "width": 1, "dash": "dot"}
        shared = {"name": "the grid's range", "legendgroup": "grid"}
        _line(figure, intervals, end, line=dotted, showlegend=end == "grid_low", **shared)
    shade_recessions(figure, intervals["month"][0], intervals["month"][-1])
    caption = (
        "The equal-weighted market. The interval is for the expected return, and not for the "
        "month's realised one."
    )
    if intervals["se_closed_form"].count() and intervals["se_bootstrap"].count():
        caption += " It uses the larger of the two standard errors."
    return Chart("The forecast and its interval", figure, caption, wide=True)


def two_uncertainties(intervals: pl.DataFrame, colour: str) -> list[Chart]:
    """Standard errors beside the spread across the grid, for the market and for firms."""
    charts = []
    grid = ("across the grid", {"color": INK, "dash": "dot"})
    for whose, lines in {
        "the market": {
            "se_closed_form": ("closed form", {"color": colour}),
            "se_bootstrap": ("bootstrap", {"color": colour, "dash": "dash"}),
            "grid_spread": grid,
        },
        "the average firm": {
            "firm_se": ("standard error", {"color": colour}),
            "firm_grid_spread": grid,
        },
    }.items():
        figure = by_month(new_figure("", "Standard deviation (% a month)", legend=True))
        for column, (name, line) in lines.items():
            if intervals[column].count():
                _line(figure, intervals, column, name=name, line=line)
        figure.layout.yaxis.rangemode = "tozero"
        if any(trace.name == grid[0] for trace in figure.data):
            title = "Estimation against hyperparameters"
            caption = (
                "How much the forecast would move with another sample, and with other "
                "hyperparameters. The second is a normal's standard deviation with the grid's "
                "quartiles."
            )
        else:
            title = "Standard errors"
            caption = (
                "How much the forecast would move with another sample. There is no grid of "
                "results to compare that with."
            )
        charts.append(
            Chart(
                f"{title}: {whose}",
                figure,
                caption,
                keys={"of": whose.split()[-1]},
            )
        )
    return charts if len(intervals) else []


def participation(weights: pl.DataFrame) -> list[Chart]:
    """Uncertainty-averse weights against mean-variance ones (the paper's Figure 5)."""
    charts = []
    for (strategy,), rows in weights.group_by("strategy", maintain_order=True):
        figure = new_figure(
            "Mean-variance weight (%)", "Uncertainty-averse weight (%)", legend=True
        )
        for place, ((month,), of_month) in enumerate(rows.group_by("month", maintain_order=True)):
            figure.add_scatter(
                x=(100 * of_month["mean_variance"]).round(4).to_list(),
                y=(100 * of_month["weight"]).round(4).to_list(),
                name=f"{month}: {(of_month['weight'] == 0).sum() / len(of_month):.0%} not held",
                mode="markers",
                marker={"color": PALETTE[place], "size": 4, "opacity": 0.6},
            )
        caption = (
            "A dot per firm, in the months when the most and the fewest were held. Along the flat "
            "stretch, a firm's expected return is too uncertain to trade on."
        )
        for axis, column in (
            (figure.layout.xaxis, "mean_variance"),
            (figure.layout.yaxis, "weight"),
        ):
            # One nearly riskless asset can have a hundred times the weight of any other.
            sizes = np.abs(100 * rows[column].to_numpy())
            if sizes.any() and sizes.max() > (reach := 3 * np.quantile(sizes[sizes > 0], 0.9)):
                axis.range = [-reach, reach]
        cut = " An axis is cut." if figure.layout.xaxis.range or figure.layout.yaxis.range else ""
        level = strategy.removeprefix("averse_")
        charts.append(
            Chart(
                f"No participation at {level}% confidence",
                figure,
                caption + cut,
                keys={"confidence": level},
            )
        )
    return charts
