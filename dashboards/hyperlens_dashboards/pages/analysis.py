"""The common shape of the pages that show one validated model at a time."""

from collections.abc import Callable

from hyperlens_dashboards.catalogue.options import SCALE, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.alphas import alpha_tables
from hyperlens_dashboards.pages.choosing import choose, choose_model, choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead


def alpha_tables_of(subject: Subject, source: str, labels: list[str]) -> list[Part]:
    """The alphas and loadings of a pick's portfolios in the table `source`."""
    alphas, loadings = (
        subject.table(name).filter(source=source) for name in ("alphas", "loadings")
    )
    return alpha_tables(alphas, loadings, labels, subject.study.details.costs_note)


def analysis_page(
    *,
    path: str,
    title: str,
    lead: str,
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
        view.lead, view.parts = lead, parts(subject)
        if not view.parts:
            view.notes.append("This model has no such results for that validation length.")

    def sections(study: ShownStudy) -> list[Section]:
        if (length := study.usual_length) is None:
            return []
        return [
            Section(
                Question.MORE,
                f"{title}: {name}",
                f"{lead} {pick_lead(study, length)}",
                shown,
                study.colours[name],
            )
            for name in models(study)
            if (shown := parts(Subject(study, name, length)))
        ]

    return Page(path=path, title=title, fill=fill, applies=models, sections=sections)
