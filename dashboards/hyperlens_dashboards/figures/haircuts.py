"""Each model's Sharpe ratio, stepping down from the best in hindsight to what costs leave."""

from collections.abc import Mapping

import polars as pl

from hyperlens.common.text import shorten_name, without_backticks
from hyperlens.results import HAIRCUTS_CAPTION
from hyperlens_dashboards.figures.style import escape_label, faded, label_positions, new_figure
from hyperlens_dashboards.layout.parts import Chart

_LABELS = {
    "best": "best",
    "debiased": "de-<br>biased",
    "validated": "the<br>pick",
    "large_firms": "large<br>firms",
    "value_weighted": "value<br>weights",
    "net": "after<br>costs",
}
_IN_HINDSIGHT = 2  # So many first steps.


def steps_down(haircuts: pl.DataFrame, colours: Mapping[str, str]) -> Chart | None:
    """A line for each model through its steps, each with a bar of one standard error."""
    if (rows := haircuts.drop_nulls("sharpe")).is_empty():
        return None
    steps = [step for step in _LABELS if step in rows["step"]]
    figure = new_figure("", "Sharpe ratio (annualised)", legend=True, height=280)
    by_model = rows.partition_by("model", as_dict=True)
    for place, ((model,), own) in enumerate(by_model.items()):
        offset, colour = 0.4 * ((place + 0.5) / len(by_model) - 0.5), colours[model]
        errors = {"array": own["sharpe_se"].to_list(), "thickness": 1, "width": 0}
        figure.add_scatter(
            x=[steps.index(step) + offset for step in own["step"]],
            y=own["sharpe"].to_list(),
            error_y=errors | {"color": faded(colour, 0.45)},
            mode="lines+markers",
            name=escape_label(shorten_name(model, 14)),
            meta=escape_label(model),
            line={"color": colour, "width": 1.8},
            marker={"size": 7},
            hovertext=[
                f"{escape_label(of)}<br>{escape_label(without_backticks(note))}<br>"
                f"Sharpe ratio {sharpe:z.2f}"
                for of, note, sharpe in own["of", "note", "sharpe"].rows()
            ],
            hoverinfo="text",
        )
    shade = {
        "type": "rect",
        "x0": -0.6,
        "x1": _IN_HINDSIGHT - 0.5,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
    }
    figure.add_shape(shade | {"fillcolor": "#f2f2f2", "line": {"width": 0}, "layer": "below"})
    label_positions(figure.layout.xaxis, [_LABELS[step] for step in steps])
    figure.layout.xaxis.tickangle, figure.layout.margin.b = 0, 40
    # The six labels must not touch in a third of the first screen.
    figure.layout.xaxis.tickfont.size, figure.layout.margin.r = 11, 6
    figure.layout.yaxis.rangemode = "tozero"
    caption = f"{HAIRCUTS_CAPTION} Bars: a standard error."
    return Chart("Haircuts", figure, caption)
