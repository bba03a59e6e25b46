"""The page "Over time": CSSED curves, and what each refit chose."""

from hyperlens_dashboards.catalogue import over_time as figures
from hyperlens_dashboards.catalogue.options import VALIDATION, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.choosing import choose, choose_design, choose_model, choose_years
from hyperlens_dashboards.pages.protocol import Page, Question, Section


def over_time_parts(subject: Subject) -> list[Part]:
    """A model's grid as a fan of CSSED curves, and its choice of each hyperparameter."""
    return [
        *figures.grid_cssed(subject),
        *figures.chosen_values(subject),
        *figures.coefficients(subject),
    ]


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose_design(view, choose_model(view, study, list(study.models)))
    subject = choose_years(view, subject)
    view.parts = over_time_parts(subject)
    if study.lengths:
        view.parts += figures.validated_cssed(choose(view, subject, VALIDATION))


def _sections(study: ShownStudy) -> list[Section]:
    subjects = (Subject(study, name) for name in study.models)
    return [
        Section(parts, subject.model, colour=subject.colour)
        for subject in subjects
        if (parts := over_time_parts(subject))
    ]


OVER_TIME = Page(
    path="over-time",
    title="Over time",
    question=Question.MATTERS,
    fill=_fill,
    applies=lambda study: study.lengths or len(study.table("configs", status="ok")),
    needs="a configuration whose refits are all stored, and have not diverged or failed",
    sections=_sections,
    shortcut="CSSED curves",
)
