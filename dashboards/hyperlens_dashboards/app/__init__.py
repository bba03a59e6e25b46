"""The Dash app. The URL holds all state: a control changes it, and it decides what is drawn."""

import logging
import socket
from collections.abc import Callable, Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from werkzeug.serving import BaseWSGIServer
from werkzeug.serving import make_server as make_wsgi_server

from hyperlens.common.errors import InputError
from hyperlens.results import StudyResults
from hyperlens_dashboards.app import widgets
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.html import TEMPLATES
from hyperlens_dashboards.pages.compare import compare_page
from hyperlens_dashboards.pages.descriptions import describe_study
from hyperlens_dashboards.pages.registry import PAGES

_HOST = "127.0.0.1"
_REFRESH_MILLISECONDS = 5000

Source = Callable[[], StudyResults]


def make_server(sources: Sequence[Source], host: str, port: int) -> BaseWSGIServer:
    """A server for the app that already listens on this port."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    try:
        listening = socket.create_server((host, port))
    except OSError as error:
        raise InputError(f"{host}:{port}: {error.strerror}. Choose another --port.") from None
    with listening:
        return make_wsgi_server(
            host, port, make_app(sources).server, threaded=True, fd=listening.fileno()
        )


def make_app(sources: Sequence[Source]) -> Dash:
    """The Dash app for one study, or for two to compare."""
    app = Dash(
        __name__,
        assets_folder=str(files("hyperlens_dashboards") / "assets"),
        title="hyperlens",
        update_title="",
        suppress_callback_exceptions=True,
        eager_loading=True,
    )
    # Another site must not reach this server by pointing a name of its own at loopback.
    app.server.config["TRUSTED_HOSTS"] = [_HOST, "localhost"]
    app.layout = lambda: html.Div(
        [
            dcc.Location("url", refresh=False),
            dcc.Interval("clock", interval=_REFRESH_MILLISECONDS),
            dcc.Store("edition", data=sources[0]().details.revision),
            dcc.Store("parts"),
            html.Div(id="head"),
            html.Div(id="controls"),
            html.Div(id="body"),
        ]
    )
    shown = lru_cache(4)(ShownStudy)
    _fill(View({}), [shown(sources[0]())], "")  # So that the first visitor does not wait.

    @app.callback(
        Output("edition", "data"), Input("clock", "n_intervals"), State("edition", "data")
    )
    def notice_new_results(_: int, shown: str | None) -> Any:
        revision = sources[0]().details.revision
        return no_update if revision == shown else revision

    @app.callback(
        *(Output("head", "children"), Output("controls", "children"), Output("parts", "data")),
        *(Input("url", "pathname"), Input("url", "search"), Input("edition", "data")),
    )
    def draw(path: str, search: str, _: str) -> tuple[Any, ...]:
        studies = [shown(source()) for source in sources]
        view = View(parse_qs(search.removeprefix("?"), keep_blank_values=True))
        head = _fill(view, studies, path.strip("/"))
        body = TEMPLATES.get_template("page.html").render(view=view)
        same_page = set(ctx.triggered_prop_ids) == {"url.search"}
        parts = {"address": path + search, "html": body}
        return no_update if same_page else head, widgets.controls(view), parts

    # As Dash components, a page's tables and charts take several times as long to show.
    app.clientside_callback(ClientsideFunction("hyperlens", "showParts"), Input("parts", "data"))
    app.clientside_callback(
        ClientsideFunction("hyperlens", "changeUrl"),
        Output("url", "search"),
        Input({"control": ALL}, "value"),
        State({"initial": ALL}, "data"),
        prevent_initial_call=True,
    )
    return app


def _fill(view: View, studies: list[ShownStudy], path: str) -> list[Any]:
    """Fill the view with the page at this path, and give the heading and links above it."""
    study, others = studies[0], studies[1:]
    pages = {p.path: p for p in (*PAGES, *map(compare_page, others)) if p.applies(study)}
    if path not in pages:
        view.notes.append(f"This study has no page {path!r}; here is the overview.")
        path = ""
    pages[path].fill(view, study)
    links = [
        dcc.Link(page.title, f"/{page.path}", className=("current" if page.path == path else ""))
        for page in pages.values()
    ]
    return [
        html.H1(study.results.name),
        html.P(describe_study(study.results), className="lead"),
        *(html.P(alarm, className="alarm") for alarm in study.details.manifest.data.alarms),
        html.Nav(links),
    ]
