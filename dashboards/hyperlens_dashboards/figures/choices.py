"""What validation chose at each refit (the core paper's Figure C.1)."""

from typing import Any

import numpy as np
import polars as pl

from hyperlens.results import Design, Range, StudyResults
from hyperlens_dashboards.figures.style import (
    DASHES,
    INK,
    SYMBOLS,
    escape_label,
    faded,
    new_figure,
    short_label,
)
from hyperlens_dashboards.layout.parts import Chart


def choices(results: StudyResults, model: str, name: str, colour: str, design: Design) -> Chart:
    """What each refit chose, on the shaded range that it chose from."""
    record, refits = results.details.models[model], results.details.calendar.refits
    figure = new_figure("Refit", escape_label(name), legend=True, height=280)
    searched = None if record.grid_configs else record.space[name]
    if isinstance(searched, Range):
        offered: list[Any] = [searched.low, searched.high]
    else:
        offered = list(searched or dict.fromkeys(config.values[name] for config in record.configs))
    numeric = not any(isinstance(value, str | bool) for value in offered)
    place = (lambda value: value) if numeric else [str(value) for value in offered].index
    heights = offered if numeric else list(range(len(offered)))
    for index, length in enumerate(record.validations):
        picks = [
            choice.values.get(name) for choice in results.details.choices(model, length, design)
        ]
        figure.add_scatter(
            x=refits,
            y=[None if pick is None else place(pick if numeric else str(pick)) for pick in picks],
            mode="lines+markers",
            name=f"{length} months",
            line={
                "color": colour if index == 0 else INK,
                "shape": "hv",
                "dash": DASHES[index % len(DASHES)],
                "width": 1.5,
            },
            marker={"symbol": SYMBOLS[index % len(SYMBOLS)], "size": 6},
            hovertext=[
                f"{refit}: {escape_label(name)} {short_label(pick)}"
                for refit, pick in zip(refits, picks, strict=True)
            ],
            hoverinfo="text",
        )
    band = {
        "type": "rect",
        "x0": 0,
        "x1": 1,
        "xref": "paper",
        "y0": min(heights),
        "y1": max(heights),
    }
    figure.add_shape(band, fillcolor=faded(colour, 0.1), line_width=0, layer="below")
    figure.layout.xaxis.type = "date"
    figure.layout.yaxis.zeroline = False
    if numeric and _is_geometric(offered, searched):
        figure.layout.yaxis.type = "log"
        figure.layout.yaxis.dtick = 1 if max(offered) > 30 * min(offered) else "D2"
    elif not isinstance(searched, Range) and len(offered) <= 8:
        figure.layout.yaxis.update(
            tickvals=heights, ticktext=[short_label(value) for value in offered]
        )
    caption = "The shaded range is what validation could choose from."
    return Chart(
        f"Chosen {name}",
        figure,
        caption,
        keys={"hyperparameter": name},
    )


def _is_geometric(offered: list[Any], searched: object) -> bool:
    if isinstance(searched, Range):
        return searched.log
    return bool(min(offered) > 0 and np.median(offered) < 0.26 * max(offered))


def coefficient_counts(selected: pl.DataFrame, colour: str) -> Chart | None:
    """How many coefficients of each refit's winner are not zero."""
    if not selected["nonzero_count"].count():
        return None
    figure = new_figure("Refit", "Non-zero coefficients", legend=True, height=280)
    for place, rows in enumerate(selected.partition_by("validation_months")):
        line = {
            "color": INK if place else colour,
            "dash": DASHES[place % len(DASHES)],
            "width": 1.5,
        }
        figure.add_scatter(
            x=rows["refit"].to_list(),
            y=rows["nonzero_count"].to_list(),
            mode="lines+markers",
            name=f"{rows['validation_months'][0]} months",
            line=line | {"shape": "hv"},
        )
    figure.layout.xaxis.type, figure.layout.yaxis.rangemode = "date", "tozero"
    caption = "Of what validation picked, the constant not counted."
    return Chart("Features in use", figure, caption)
