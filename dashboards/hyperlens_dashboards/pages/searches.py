"""The page "Searches": where Optuna looked, and whether it looked for long enough."""

from hyperlens_dashboards.catalogue import sensitivity as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part
from hyperlens_dashboards.pages.choosing import choose_design, choose_model
from hyperlens_dashboards.pages.descriptions import describe_model
from hyperlens_dashboards.pages.over_time import over_time_parts
from hyperlens_dashboards.pages.picks import validated_tables
from hyperlens_dashboards.pages.protocol import Page, Question, Section


def _search_parts(subject: Subject) -> list[Part]:
    """A search's trials, their convergence and its importances; nothing for a grid."""
    if subject.study.of_design("trials", model=subject.model).is_empty():
        return []
    return [*figures.trials(subject), *figures.convergence(subject), *figures.importance(subject)]


def _fill(view: View, study: ShownStudy) -> None:
    subject = choose_design(view, choose_model(view, study, study.searched_models))
    ways = validated_tables(subject.study, family=study.models[subject.model].family)[-1:]
    view.parts = ways + _search_parts(subject) + over_time_parts(subject)


def _sections(study: ShownStudy) -> list[Section]:
    subjects = (Subject(study, name) for name in study.models if name not in study.grids)
    return [
        Section(
            _search_parts(each), each.model, describe_model(study.models[each.model]), each.colour
        )
        for each in subjects
    ]


SEARCHES = Page(
    path="searches",
    title="Searches",
    question=Question.MATTERS,
    fill=_fill,
    applies=lambda study: study.searched_models,
    needs="a model with a search, whose first trials are stored",
    sections=_sections,
)
