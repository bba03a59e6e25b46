"""Whether a forecast survives trading: its capacity, its costs, and how fast it fades."""

import math
from collections.abc import Mapping

import plotly.graph_objects as go
import polars as pl

from hyperlens.common.text import shorten_name
from hyperlens_dashboards.figures.style import (
    INK,
    MEAN_GREY,
    PALETTE,
    escape_label,
    faded,
    label_positions,
    new_figure,
)
from hyperlens_dashboards.layout.parts import Chart

_COSTS = {
    "trading_cost": ("trading", PALETTE[1]),
    "borrowing_cost": ("borrowing", PALETTE[4]),
    "impact_cost": ("price impact", PALETTE[3]),
}
_FURTHEST_BREAK_EVEN = 100  # As a multiple of the nearest capital of the study.
_SUFFIXES = ("", "k", "M", "bn", "tn")
# For each column: its title, its axis, what it is multiplied by, and its caption.
_BY_LAG = {
    "information": (
        "How fast the information fades",
        "Information (% a month)",
        100,
        "What one standard deviation of a forecast is worth in the single month that comes so much "
        "later. Bars: a standard error. Information that lasts can be traded slowly.",
    ),
    "rank_autocorrelation": (
        "How fast the ranks turn over",
        "Rank correlation with the later forecast",
        1,
        "The faster it falls, the more a portfolio has to trade.",
    ),
}


def _named(model: str) -> dict[str, str]:
    return {"name": escape_label(shorten_name(model, 14)), "meta": escape_label(model)}


def _power_of_ten(exponent: int) -> str:
    thousands, rest = divmod(exponent, 3)
    if 0 <= thousands < len(_SUFFIXES):
        return f"{10**rest}{_SUFFIXES[thousands]}"
    return f"{10.0**exponent:g}"


def sharpe_by_capital(capacity: pl.DataFrame, colours: Mapping[str, str]) -> Chart | None:
    """Each model's net Sharpe ratio from no impact to each capital, on a logarithmic axis."""
    rows = capacity.filter(pl.col("capital") > 0).drop_nulls("net_sharpe")
    if rows.is_empty():
        return None
    least, most = min(rows["capital"]), max(rows["capital"])
    near = least / _FURTHEST_BREAK_EVEN, most * _FURTHEST_BREAK_EVEN
    rows = rows.with_columns(
        mark=pl.when(pl.col("break_even_capital").is_between(*near)).then("break_even_capital")
    )
    drawn = [math.log10(capital) for capital in (least, most, *rows["mark"].drop_nulls())]
    powers = range(math.floor(min(drawn)), math.ceil(max(drawn)) + 1)
    figure = new_figure("Capital of each leg", "Sharpe ratio after costs", legend=True, height=380)
    for (model,), own in rows.partition_by("model", as_dict=True).items():
        _add_curve(figure, own, powers[0] - 1, {"color": colours[model]}, _named(model))
    figure.layout.xaxis.update(
        tickvals=[powers[0] - 1, *powers],
        ticktext=["no impact", *map(_power_of_ten, powers)],
        range=[powers[0] - 1.2, powers[-1] + 0.2],
    )
    caption = (
        "A dot is one of the study's capitals, in the unit of its volumes, and a cross is where "
        "nothing is left."
    )
    before, lowest = rows["sharpe_before_impact"], min(*rows["net_sharpe"], 0)
    top = max(*before, 0)
    floor = max(lowest, min(*before, 0) - max(1.5 * top, 1))
    margin = 0.06 * (top - floor)
    figure.layout.yaxis.range = [floor - margin, top + margin]
    caption += " The axis is cut." if lowest < floor - margin else ""
    return Chart("Capacity", figure, caption, style="half")


def _add_curve(
    figure: go.Figure, own: pl.DataFrame, left: int, colour: dict[str, str], name: dict[str, str]
) -> None:
    """One model's line. `left` is the place on the axis that stands for no impact."""
    points = [(float(left), own["sharpe_before_impact"][0], "circle-open", "no impact")]
    for capital, sharpe in own["capital", "net_sharpe"].rows():
        points.append((math.log10(capital), sharpe, "circle", f"capital {capital:,.15g}"))
    if (even := own["mark"][0]) is not None:
        points.append((math.log10(even), 0, "x", f"break-even at {float(f'{even:.3g}'):,.15g}"))
    x, y, symbols, texts = map(list, zip(*sorted(points), strict=True))
    figure.add_scatter(
        x=x,
        y=y,
        mode="lines+markers",
        line=colour | {"width": 1.8},
        marker={"size": [12 if symbol == "x" else 7 for symbol in symbols], "symbol": symbols},
        hovertext=texts,
        hovertemplate="%{hovertext}<br>Sharpe ratio %{y:.2f}",
        **name,
    )


def costs_by_kind(capacity: pl.DataFrame) -> Chart | None:
    """Each model's return, the costs that are set against it at the first capital, and the rest."""
    rows = capacity.unique("model", keep="first", maintain_order=True)
    if rows.is_empty():
        return None
    figure, places = new_figure("", "% a year", legend=True, height=380), list(range(len(rows)))
    hover = {"hovertemplate": "%{y:.2f}%"}
    earned = {"name": "return before costs", "marker": {"color": faded(MEAN_GREY, 0.55)}}
    left = [place - 0.19 for place in places]
    figure.add_bar(x=left, y=(100 * rows["mean"]).to_list(), width=0.36, **earned, **hover)
    right = [place + 0.19 for place in places]
    for column, (name, colour) in _COSTS.items():
        if rows[column].abs().sum():
            paid = {"name": name, "marker": {"color": colour}, "width": 0.36}
            figure.add_bar(x=right, y=(-100 * rows[column]).to_list(), **paid, **hover)
    net = {"name": "after costs", "marker": {"color": INK, "symbol": "diamond", "size": 9}}
    figure.add_scatter(
        x=places, y=(100 * rows["net_mean"]).to_list(), mode="markers", **net, **hover
    )
    figure.layout.update(barmode="relative")
    figure.layout.legend.traceorder = "normal"
    label_positions(figure.layout.xaxis, [_named(model)["name"] for model in rows["model"]])
    return Chart(
        "What each cost takes",
        figure,
        "The diamond is what the costs leave of the return.",
        style="half",
    )


def by_lag(decay: pl.DataFrame, column: str, colours: Mapping[str, str]) -> Chart | None:
    """A column of the table `decay` against the lag, with a line for each model."""
    rows = decay.drop_nulls([column, "rank_autocorrelation"])
    if rows["lag"].n_unique() < 2:
        return None
    title, axis, scale, caption = _BY_LAG[column]
    figure = new_figure("Age of the forecast (months)", axis, legend=True, height=380)
    by_model = rows.partition_by("model", as_dict=True)
    for place, ((model,), own) in enumerate(by_model.items()):
        offset, bars = 0.0, {}
        if column == "information":
            offset = 0.4 * ((place + 0.5) / len(by_model) - 0.5)
            look = {"thickness": 1, "width": 0, "color": faded(colours[model], 0.4)}
            bars = {"error_y": look | {"array": (scale * own["se"]).to_list()}}
        figure.add_scatter(
            x=(own["lag"] + offset).to_list(),
            y=(scale * own[column]).to_list(),
            mode="lines+markers",
            line={"color": colours[model], "width": 1.6},
            marker={"size": 5},
            hovertemplate="%{y:.3f}",
            **bars,
            **_named(model),
        )
    label_positions(figure.layout.xaxis, [str(lag) for lag in range(max(rows["lag"]) + 1)])
    figure.layout.yaxis.rangemode = "tozero"
    return Chart(title, figure, f"{caption} It is of all firms.", style="half")
