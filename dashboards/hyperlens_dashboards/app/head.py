"""What stands above every page: the study's name and state, and the menu."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from dash import dcc, html

from hyperlens.common.text import without_backticks
from hyperlens.results import Stage
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.pages.descriptions import describe_study
from hyperlens_dashboards.pages.protocol import Page, Question


def head(
    studies: Sequence[ShownStudy], pages: Sequence[Page], current: Page, view: View
) -> list[Any]:
    """The heading, any alarms, and the two rows of the menu."""
    study, states = studies[0], [each.details.state() for each in studies]
    shown = states if current.question is Question.COMPARE else states[:1]
    tags = ["A: ", "B: "] if len(shown) > 1 else [""]
    return [
        html.Header(
            [html.H1(study.results.name), html.Span(str(states[0].stage), className="stage")]
        ),
        html.P(describe_study(study.results), className="lead"),
        *(
            html.P(tag + without_backticks(state.text), className=f"state {state.stage}")
            for tag, state in zip(tags, shown, strict=True)
            if state.stage is not Stage.FINISHED
        ),
        *(
            html.P(without_backticks(alarm), className="alarm")
            for alarm in study.details.manifest.data.alarms
        ),
        *_menu(study, pages, current, view),
    ]


def opening_page(question: Question, pages: Sequence[Page], study: ShownStudy) -> Page:
    """The first of a question's pages that applies. If none does, its first says what it needs."""
    own = [page for page in pages if page.question is question]
    return next((page for page in own if page.applies(study)), own[0])


def _menu(study: ShownStudy, pages: Sequence[Page], current: Page, view: View) -> list[html.Nav]:
    query = view.shared_query
    if view.asked("model") not in study.models:  # All models together, or a pick's long name.
        query.pop("model", None)
    search = f"?{urlencode(query, doseq=True)}" if query else ""

    def link(text: str, page: Page, *, is_current: bool = False) -> dcc.Link:
        return dcc.Link(text, f"/{page.path}{search}", className="current" if is_current else "")

    questions = [
        link(each.value, opening_page(each, pages, study), is_current=each is current.question)
        for each in dict.fromkeys(page.question for page in pages)
    ]
    applying = [page for page in pages if page.applies(study)]
    below = [
        link(page.title, page, is_current=page is current)
        for page in applying
        if page.question is current.question
    ]
    if current.question is Question.SKILL:
        below += [link(page.shortcut, page) for page in applying if page.shortcut]
    return [html.Nav(questions, className="questions"), html.Nav(below, className="pages")]
