"""The page "Over time": CSSED curves, and what each refit chose."""

from hyperlens_dashboards.catalogue import over_time as figures
from hyperlens_dashboards.catalogue.options import VALIDATION, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.choosing import choose, choose_design, choose_model
from hyperlens_dashboards.pages.protocol import Page


def over_time_parts(subject: Subject) -> list[Part]:
    """A model's grid as a fan of CSSED curves, and its choice of each hyperparameter."""
    return [
        *figures.grid_cssed(subject),
        *figures.chosen_values(subject),
        *figures.coefficients(subject),
    ]


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose_design(view, choose_model(view, study, list(study.models)))
    view.parts = over_time_parts(subject)
    if study.lengths:
        view.parts += figures.validated_cssed(choose(view, subject, VALIDATION))


OVER_TIME = Page(
    path="over-time",
    title="Over time",
    fill=_fill,
    applies=lambda study: study.lengths or len(study.table("configs", status="ok")),
)
