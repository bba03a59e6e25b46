"""The Dash app. The URL holds all state: a control changes it, and it decides what is drawn."""

import gc
import logging
import socket
from collections.abc import Callable, Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs

from dash import ALL, ClientsideFunction, Dash, Input, Output, State, dcc, html, no_update
from werkzeug.serving import BaseWSGIServer
from werkzeug.serving import make_server as make_wsgi_server

from hyperlens.common.errors import InputError
from hyperlens.common.text import in_prose
from hyperlens.results import StudyResults
from hyperlens_dashboards.app import widgets
from hyperlens_dashboards.app.head import head, opening_page
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.html import TEMPLATES
from hyperlens_dashboards.pages.answers import answer_to
from hyperlens_dashboards.pages.compare import compare_page
from hyperlens_dashboards.pages.protocol import Page, Question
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
        app = make_app(sources)
        gc.freeze()  # Else a collection goes through every library's objects, and delays a redraw.
        return make_wsgi_server(host, port, app.server, threaded=True, fd=listening.fileno())


def make_app(sources: Sequence[Source]) -> Dash:
    """The Dash app for one study, or for two to compare."""
    app = Dash(
        __name__,
        assets_folder=str(files("hyperlens_dashboards") / "assets"),
        assets_ignore=r"report\.js",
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
            dcc.Store("edition", data=_edition(sources)),
            dcc.Store("parts"),
            html.Div(id="head"),
            html.Div(id="answer"),
            html.Div(id="controls"),
            html.Div(id="body"),
        ]
    )
    shown = lru_cache(4)(ShownStudy)
    _draw([shown(sources[0]())], "", View({}))  # So that the first visitor does not wait.

    @app.callback(
        Output("edition", "data"), Input("clock", "n_intervals"), State("edition", "data")
    )
    def notice_new_results(_: int, shown: str | None) -> Any:
        edition = _edition(sources)
        return no_update if edition == shown else edition

    @app.callback(
        *(Output("head", "children"), Output("controls", "children"), Output("parts", "data")),
        *(Input("url", "pathname"), Input("url", "search"), Input("edition", "data")),
    )
    def draw(path: str, search: str, _: str) -> tuple[Any, ...]:
        studies = [shown(source()) for source in sources]
        view = View(parse_qs(search.removeprefix("?"), keep_blank_values=True))
        above, body = _draw(studies, path.strip("/"), view)
        return above, widgets.controls(view), {"address": path + search, "html": body}

    # As Dash components, a page's tables and charts take several times as long to show.
    app.clientside_callback(ClientsideFunction("hyperlens", "showParts"), Input("parts", "data"))
    app.clientside_callback(
        ClientsideFunction("hyperlens", "markStale"),
        Input("url", "pathname"),
        Input("url", "search"),
    )
    app.clientside_callback(
        ClientsideFunction("hyperlens", "changeUrl"),
        Output("url", "search"),
        Input({"control": ALL}, "value"),
        State("initial", "data"),
        State("url", "search"),
        prevent_initial_call=True,
    )
    return app


def _edition(sources: Sequence[Source]) -> str:
    """A text that changes whenever a page has to be drawn again."""
    return " ".join(
        f"{each.revision} {each.state().text}" for each in (s().details for s in sources)
    )


def _draw(studies: list[ShownStudy], path: str, view: View) -> tuple[list[Any], str]:
    """Fill the view with the page at this path. Gives what stands above it, and its own HTML."""
    study, pages = studies[0], [*PAGES, *map(compare_page, studies[1:])]
    if (page := next((page for page in pages if page.path == path), None)) is None:
        view.notes.append(f"This study has no page {path!r}; here is the overview.")
        page = pages[0]
    opens = page is opening_page(page.question, pages, study)
    answer = answer_to(page.question, study) if opens else None
    if page.applies(study):
        page.fill(view, study)
        _note_unused_choices(view, study, page)
    elif answer is not None and answer.skill in ("yes", "no"):
        view.hints.append(f"For its figures, this page needs {page.needs}.")
    else:
        answer = page.lacking
    body = TEMPLATES.get_template("page.html").render(
        view=view, answer=answer, name=study.results.name, sample=study.details.sample()
    )
    return head(studies, pages, page, view), body


def _note_unused_choices(view: View, study: ShownStudy, page: Page) -> None:
    """Say which of the choices from other pages this one has no control for."""
    rule_keys = vars(study.details.portfolios.rules[0])
    labels = {"years": "years", "validation": "validation length"}
    labels |= dict.fromkeys(study.details.design_levels, "design")
    labels |= dict.fromkeys(rule_keys, "rule")
    offered = {control.key for control in view.controls}
    unused = dict.fromkeys(
        labels[key] for key in view.query if key in labels and key not in offered
    )
    if unused and page.question is not Question.DATA:
        view.hints.append(
            f"This page does not follow the {in_prose(unused)} that you chose. The grey line under "
            "each title says what is shown."
        )
