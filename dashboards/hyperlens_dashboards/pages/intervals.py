"""The page "Intervals": standard errors beside the spread across the grid."""

from hyperlens_dashboards.catalogue import analyses as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.analysis import analysis_page
from hyperlens_dashboards.pages.protocol import Question


def _parts(pick: Subject) -> list[Part]:
    return [*figures.intervals(pick), *figures.standard_errors(pick)]


INTERVALS = analysis_page(
    path="intervals",
    title="Intervals",
    question=Question.DELIVERED,
    lead="How uncertain the validated forecast is, from the sample and from the hyperparameters.",
    needs="the section intervals in the study file",
    tables=("intervals",),
    parts=_parts,
)
