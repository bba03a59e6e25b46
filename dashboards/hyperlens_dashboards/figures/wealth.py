"""What portfolios earned over time: as sums of returns, or as log wealth."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from plotly.colors import sample_colorscale

from hyperlens_dashboards.figures.recessions import shade_recessions
from hyperlens_dashboards.figures.style import by_month, escape_label, monthly_lines, new_figure
from hyperlens_dashboards.layout.parts import Chart

SCALES = {"sum": "Sum of monthly returns (%)", "log": "Log wealth"}
_DASHES = {"long_short": {"long_short": "solid"}, "legs": {"long": "solid", "short": "dot"}}
# The title and the caption of each chart, by the rule's side.
_WORDS = {
    ("long_short", "long_short"): (
        "Long minus short",
        "The top portfolio minus the bottom one.",
    ),
    ("long_short", "long_only"): (
        "The top portfolio minus all traded firms",
        "What it earned above its benchmark.",
    ),
    ("legs", "long_short"): (
        "The two legs",
        "Solid: the top portfolio. Dotted: the bottom one, which is sold short.",
    ),
    ("legs", "long_only"): (
        "The top portfolio and its benchmark",
        "Solid: the top portfolio. Dotted: all traded firms.",
    ),
}
_LOW_TO_HIGH = [[0, "#b35806"], [0.5, "#bbbbbb"], [1, "#542788"]]


def accumulated(column: str, scale: str) -> pl.Expr:
    """A column of monthly returns on one of `SCALES`. Log wealth ends when all is lost."""
    returns = pl.col(column).fill_null(0)
    if scale == "sum":
        return returns.cum_sum() * 100
    wealth = returns.clip(-1).log1p().cum_sum()
    return pl.when(wealth.is_finite()).then(wealth)


def _line(rows: pl.DataFrame, column: str, **style: object) -> dict[str, object]:
    """A trace of this column by month. Plotly copies arrays of objects slowly, so none is one."""
    months, heights = np.array(rows["month"].to_list()), rows[column].to_numpy().astype(np.float32)
    return {"type": "scatter", "x": months, "y": heights, "mode": "lines"} | style


def leg_chart(
    kind: str, side: str, legs: pl.DataFrame, colours: Mapping[str, str], scale: str
) -> Chart | None:
    """Every model's `long_short` portfolio, or its two `legs`."""
    if legs.is_empty():
        return None
    (title, caption), lines = _WORDS[kind, side], _DASHES[kind]
    curves = legs.with_columns(accumulated(leg, scale).over("model").alias(leg) for leg in lines)
    traces = []
    for (model,), rows in curves.group_by("model", maintain_order=True):
        label = {"name": escape_label(model), "legendgroup": escape_label(model)}
        for leg, dash in lines.items():
            line = {"color": colours[model], "dash": dash, "width": 1.5}
            traces.append(_line(rows, leg, line=line, showlegend=dash == "solid", **label))
    figure = by_month(new_figure("", SCALES[scale], legend=True, height=380, traces=traces))
    shade_recessions(figure, legs["month"][0], legs["month"][-1])
    heading = f"{title}, as log wealth" if scale == "log" else title
    return Chart(heading, figure, caption, style="half", keys={"scale": scale})


def by_quantile(returns: pl.DataFrame, model: str, scale: str) -> Chart | None:
    """Each quantile portfolio of one model."""
    if returns.is_empty():
        return None
    curves = returns.with_columns(height=accumulated("return", scale).over("portfolio"))
    portfolios = curves.partition_by("portfolio")
    colours = sample_colorscale(_LOW_TO_HIGH, len(portfolios))
    traces = [
        _line(rows, "height", name=rows["portfolio"][0], line={"color": colour, "width": 1.5})
        for rows, colour in zip(portfolios, colours, strict=True)
    ]
    figure = by_month(new_figure("", SCALES[scale], legend=True, height=380, traces=traces))
    figure.layout.legend.update(orientation="v", x=1.01, y=1, yanchor="top", traceorder="reversed")
    shade_recessions(figure, returns["month"][0], returns["month"][-1])
    caption = "Portfolio 1 has the lowest forecasts. Those of a useful forecast fan out in order."
    keys = {"model": model, "scale": scale}
    return Chart(
        f"Every portfolio of {model}",
        figure,
        caption,
        style="half",
        keys=keys,
    )


def by_label(
    monthly: pl.DataFrame, label: str, column: str, title: str, scale: str
) -> Chart | None:
    """A line for each value of `label`, such as each strategy."""
    if monthly.is_empty():
        return None
    curves = monthly.with_columns(accumulated(column, scale).over(label).alias(column))
    figure = monthly_lines(curves, label, column, SCALES[scale])
    return Chart(title, figure, "A line for each portfolio.", wide=True, keys={"scale": scale})
