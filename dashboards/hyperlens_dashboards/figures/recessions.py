"""Recessions behind a time series."""

import plotly.graph_objects as go

from hyperlens.common.recessions import NBER


def shade_recessions(figure: go.Figure, first: str, last: str) -> None:
    """Shade the recessions between two months, and name them in the legend.

    A month's point stands at its end, so a band runs from the peak's point to the trough's.
    """
    bands = [(max(peak, first), min(trough, last)) for peak, trough in NBER]
    bands = [(start, stop) for start, stop in bands if start < stop]
    for place, (start, stop) in enumerate(bands):
        figure.add_shape(
            {"type": "rect", "x0": start, "x1": stop, "y0": 0, "y1": 1, "yref": "paper"},
            fillcolor="rgba(0,0,0,0.1)",
            line_width=0,
            layer="below",
            name="US recession (NBER)",
            showlegend=place == 0,
            legendrank=2000,  # After the lines.
        )
    if bands:
        figure.layout.showlegend = True
