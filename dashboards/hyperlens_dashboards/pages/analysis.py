"""The common shape of the pages that show one validated model at a time."""

from collections.abc import Callable

from hyperlens_dashboards.catalogue.options import SCALE, Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.alphas import alpha_tables
from hyperlens_dashboards.pages.choosing import choose, choose_model, choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section


def alpha_tables_of(subject: Subject, source: str, labels: list[str]) -> list[Part]:
    """The alphas and loadings of a pick's portfolios in the table `source`."""
    alphas, loadings = (
        subject.table(name).filter(source=source) for name in ("alphas", "loadings")
    )
    return alpha_tables(subject, alphas, loadings, labels)


def analysis_page(
    *,
    path: str,
    title: str,
    question: Question,
    lead: str,
    needs: str,
    tables: tuple[str, ...],
    parts: Callable[[Subject], list[Part]],
    has_returns: bool = False,
) -> Page:
    """A page that shows `parts` for each model with rows in any of `tables`."""

    def models(study: ShownStudy) -> list[str]:
        return study.models_in(*tables)

    def fill(view: View, study: ShownStudy) -> None:
        subject = choose_pick(view, choose_model(view, study, models(study)))
        if has_returns:
            subject = choose(view, subject, SCALE)
        view.lead, view.parts = lead, scoped(subject, PICK, *parts(subject))
        if not view.parts:
            view.notes.append("This model has no such results for that validation length.")

    def sections(study: ShownStudy) -> list[Section]:
        if (length := study.usual_length) is None:
            return []
        picks = (Subject(study, name, length) for name in models(study))
        return [
            Section(shown, f"{title}: {pick.model}", lead, pick.colour)
            for pick in picks
            if (shown := scoped(pick, PICK, *parts(pick)))
        ]

    return Page(
        path=path,
        title=title,
        question=question,
        fill=fill,
        applies=models,
        needs=needs,
        sections=sections,
    )
