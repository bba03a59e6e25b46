"""Parts and controls as Dash components. React sets all text as text."""

from typing import Any, cast

from dash import dcc, html

from hyperlens_dashboards.controls import Control, Page
from hyperlens_dashboards.figures.style import PLOT_OPTIONS
from hyperlens_dashboards.parts import Chart, Part, Table

_MOST_YEARS_MARKED = 8


def part(index: int, shown: Part) -> html.Figure:
    if isinstance(shown, Chart):
        height, options = f"{shown.figure.layout.height}px", cast(Any, PLOT_OPTIONS)
        content: Any = dcc.Graph(
            {"chart": index},
            figure=shown.figure.to_plotly_json(),
            config=options,
            style={"height": height},
        )
        saves = [_save("SVG", "svg"), _save("PNG", "png")]
    else:
        content, files = (_cards if shown.cards else _table)(shown), shown.downloads
        saves = [_save("CSV", "csv", files["csv"]), _save("LaTeX", "tex", files["tex"])]
    wide = isinstance(shown, Table) or shown.wide
    children = [
        html.Header([html.H3(shown.title), *saves]),
        content,
        html.Figcaption(shown.caption),
    ]
    return html.Figure(children, className="wide" * wide)


def _save(label: str, format_: str, content: str = "") -> html.Button:
    attributes: dict[str, Any] = {"data-save": format_, "data-content": content}
    return html.Button(label, **attributes)


def _cards(table: Table) -> html.Div:
    cards = [
        html.Article([html.H4(name), html.Ul([html.Li(line) for line in text.splitlines()])])
        for name, text in table.rows
    ]
    return html.Div(cards, className="cards")


def _table(table: Table) -> html.Div:
    def row(cell: Any, texts: list[str]) -> html.Tr:
        return html.Tr(
            [cell(t, className="text" * (at < table.text_columns)) for at, t in enumerate(texts)]
        )

    above = [html.Tr([html.Th(label, colSpan=span) for label, span in table.groups])] * bool(
        table.groups
    )
    head = html.Thead([*above, row(html.Th, table.header)])
    body = html.Tbody([row(html.Td, texts) for texts in table.rows])
    return html.Div(html.Table([head, body]), className="scroll")


def controls(page: Page) -> html.Div | None:
    boxes = [
        html.Div(
            [
                html.B(control.label),
                _input(control),
                dcc.Store({"initial": control.key}, data=control.value),
            ],
            className="control" + " slider" * (control.kind == "span"),
        )
        for control in page.controls
    ]
    for label, links in page.link_rows.items():
        anchors = [
            dcc.Link(text, address)
            if address.startswith("?")
            else html.A(text, href=address, target="_blank")
            for text, address in links.items()
        ]
        boxes.append(
            html.Div([html.B(label), html.Div(anchors, className="presets")], className="control")
        )
    return html.Div(boxes, className="controls") if boxes else None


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
