"""Several figures as the panels of one."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots


def validating_copy(drawn: go.Figure) -> go.Figure:
    """A copy that checks what is done to it, which the pages' figures do not."""
    return go.Figure(
        [trace.to_plotly_json() for trace in drawn.data], drawn.layout.to_plotly_json()
    )


def side_by_side_panels(figures: list[go.Figure]) -> go.Figure:
    """Box plots of the same values side by side, on one vertical axis."""
    first = figures[0].layout.to_plotly_json()
    widths = [len(each.layout.xaxis.tickvals) + 1 for each in figures]
    panels = make_subplots(
        1, len(figures), shared_yaxes=True, column_widths=widths, horizontal_spacing=0.02
    )
    panels.update_layout(
        {key: value for key, value in first.items() if key not in ("xaxis", "template")}
    )
    for column, each in enumerate(figures, 1):
        panel = validating_copy(each)
        panels.add_traces(panel.data, rows=1, cols=column)
        panels.update_xaxes(panel.layout.xaxis, col=column)
        panels.update_yaxes(first["yaxis"] | ({"title": None} if column > 1 else {}), col=column)
    return panels
