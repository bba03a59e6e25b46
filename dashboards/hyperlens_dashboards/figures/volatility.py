"""Volatility forecasts, as in Ma and Yan's Figures 1 and 3."""

import polars as pl
from plotly.colors import sample_colorscale

from hyperlens_dashboards.figures.style import (
    INK,
    SEQUENTIAL,
    label_positions,
    monthly_lines,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart


def calibration(deciles: pl.DataFrame, colour: str) -> Chart | None:
    """Realised against predicted volatility, by decile."""
    if (overall := deciles.filter(period="all")).is_empty():
        return None
    figure = new_figure("Decile of predicted volatility", "Volatility (% a month)", legend=True)
    places = overall["decile"].to_list()
    figure.add_bar(
        x=places, y=(100 * overall["realised_sd"]).to_list(), name="realised", marker_color=colour
    )
    figure.add_scatter(
        x=places,
        y=(100 * overall["predicted_sd"]).to_list(),
        name="predicted",
        mode="lines+markers",
        line={"color": INK, "width": 1},
    )
    figure.layout.xaxis.dtick = 1
    caption = "Firms are sorted anew each month. A right forecast meets the top of every bar."
    return Chart("Predicted and realised volatility", figure, caption)


def deciles_by_year(deciles: pl.DataFrame) -> Chart | None:
    """Each decile's realised volatility by year."""
    yearly = deciles.filter(pl.col("period") != "all")
    if len(years := yearly["period"].unique().sort().to_list()) < 2:
        return None
    figure, shades = (
        new_figure("", "Realised volatility (% a month)"),
        sample_colorscale(list(SEQUENTIAL), 10),
    )
    for (decile,), of_decile in yearly.group_by("decile", maintain_order=True):
        figure.add_scatter(
            x=[years.index(year) for year in of_decile["period"]],
            y=(100 * of_decile["realised_sd"]).to_list(),
            name=f"decile {decile}",
            mode="lines",
            line={"color": shades[decile - 1], "width": 1.5},
        )
    label_positions(figure.layout.xaxis, years)
    caption = "A line per decile, the darkest being predicted highest. They should not cross."
    return Chart("Realised volatility by decile and year", figure, caption)


def risk_and_return(monthly: pl.DataFrame) -> Chart | None:
    """The monthly correlation of the forecast with each measure of volatility."""
    if not monthly["correlation"].count():
        return None
    figure = monthly_lines(monthly, "measure", "correlation", "Correlation across firms")
    caption = "Below zero, the firms that are expected to be volatile are expected to earn less."
    return Chart("Expected return against volatility", figure, caption, wide=True)


def slopes(monthly: pl.DataFrame) -> Chart | None:
    """The monthly slope of the forecast on each measure of volatility."""
    if not monthly["slope"].count():
        return None
    figure = monthly_lines(monthly, "measure", "slope", "Slope across firms")
    caption = "How much more a firm is expected to earn for each point of volatility."
    return Chart("The risk-return slope by month", figure, caption, wide=True)
