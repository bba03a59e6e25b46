"""The page "Searches": where Optuna looked, and whether it looked for long enough."""

from hyperlens_dashboards.catalogue import sensitivity as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, non_empty
from hyperlens_dashboards.pages.choosing import choose_design, choose_model
from hyperlens_dashboards.pages.over_time import over_time_parts
from hyperlens_dashboards.pages.overview import validated_tables
from hyperlens_dashboards.pages.protocol import Page


def search_parts(subject: Subject) -> list[Part]:
    """A search's trials, their convergence and its importances; nothing for a grid."""
    if subject.study.of_design("trials", model=subject.model).is_empty():
        return []
    return [*figures.trials(subject), *figures.convergence(subject), *figures.importance(subject)]


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose_design(view, choose_model(view, study, study.searched_models))
    ways = validated_tables(subject.study, family=study.models[subject.model].family)[-1:]
    view.parts = non_empty(*ways) + search_parts(subject) + over_time_parts(subject)


SEARCHES = Page(
    path="searches", title="Searches", fill=_fill, applies=lambda study: study.searched_models
)
