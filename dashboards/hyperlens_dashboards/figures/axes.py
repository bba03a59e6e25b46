"""An axis that a few disasters cannot flatten."""

from dataclasses import dataclass

import numpy as np
import plotly.graph_objects as go

from hyperlens.common.arrays import FloatArray

_SPANS_BELOW = 3


@dataclass(frozen=True)
class Extent:
    """The part of a y axis that is in view, and the lowest value there is."""

    floor: float
    top: float
    lowest: float

    @property
    def cut(self) -> bool:
        """Whether some value lies below what is in view."""
        return self.lowest < self.floor


def extent_of(values: FloatArray, *, always: FloatArray | None = None) -> Extent:
    """The range of an axis on which to draw these values.

    Zero, the better half of the values and all of `always` are in view, and so is what lies within
    three times that span below. R² has a ceiling but no floor.
    """
    if not len(values):
        return Extent(0.0, 0.0, 0.0)
    kept = [0.0, float(np.median(values)), float(values.max()), *([] if always is None else always)]
    low, top = min(kept), max(kept)
    in_reach = values[values >= low - _SPANS_BELOW * (top - low)]
    return Extent(min(low, float(in_reach.min())), top, float(values.min()))


def apply_extent(figure: go.Figure, extent: Extent) -> None:
    """Set the y axis; if it cuts values off, add a button that shows them all."""

    def padded(floor: float) -> list[float]:
        margin = 0.06 * (extent.top - floor) or 1.0
        return [floor - margin, extent.top + margin]

    figure.layout.yaxis.range = padded(extent.floor)
    if extent.cut:
        whole, near = ([{"yaxis.range": padded(f)}] for f in (extent.lowest, extent.floor))
        button = {"label": "Full range", "method": "relayout", "args": whole, "args2": near}
        place = {"x": 0, "xanchor": "left", "y": 1.01, "yanchor": "bottom"}
        if figure.layout.showlegend:
            place |= {"x": 0.01, "y": 0.02}  # The legend has the place above.
        else:
            figure.layout.margin.t = 42
        figure.layout.updatemenus = [
            {"type": "buttons", "active": -1, "buttons": [button], "font": {"size": 10}} | place
        ]
