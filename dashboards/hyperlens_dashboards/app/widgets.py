"""A page's controls as Dash components."""

import uuid
from typing import Any

from dash import dcc, html

from hyperlens_dashboards.layout.controls import Control, View

_MOST_YEARS_MARKED = 8


def controls(view: View) -> html.Div:
    """The bar of a view's controls and links. Without any, it shows nothing."""
    boxes = [
        html.Div(
            [
                html.B(control.label),
                _input(control),
            ],
            className="control" + (" slider" if control.kind == "span" else ""),
        )
        for control in view.controls
    ]
    for label, links in view.link_rows.items():
        anchors = [
            dcc.Link(text, address)
            if address.startswith("?")
            else html.A(text, href=address, target="_blank")
            for text, address in links.items()
        ]
        boxes.append(
            html.Div([html.B(label), html.Div(anchors, className="presets")], className="control")
        )
    # By this the browser tells a user's change of a control from the server's.
    initial = {"drawing": uuid.uuid4().hex, "values": {c.key: c.value for c in view.controls}}
    return html.Div(
        [*boxes, dcc.Store("initial", data=initial)], className="controls" if boxes else ""
    )


def _input(control: Control) -> Any:
    name: dict[str, Any] = {"id": {"control": control.key}, "value": control.value}
    if control.kind == "span":
        years = list(map(int, control.options))
        marks = {year: str(year) for year in years[:: -(-len(years) // _MOST_YEARS_MARKED)]}
        return dcc.RangeSlider(years[0], years[-1], 1, marks=marks, **name)
    options: Any = [{"label": label, "value": value} for value, label in control.options.items()]
    return (dcc.RadioItems if control.kind == "one" else dcc.Checklist)(
        options, className="choices", **name
    )
