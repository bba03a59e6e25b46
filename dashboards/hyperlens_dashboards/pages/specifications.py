"""The page "Specifications": does the result hold under other designs and portfolio rules?"""

import polars as pl

from hyperlens_dashboards.catalogue import sensitivity as figures
from hyperlens_dashboards.catalogue.options import OUTCOME, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.specifications import OUTCOMES
from hyperlens_dashboards.figures.style import Quantity
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Answer, Part, Table, non_empty
from hyperlens_dashboards.pages.choosing import choose
from hyperlens_dashboards.pages.protocol import Page, Question, Section


def _fork_table(forks: pl.DataFrame, outcome: Quantity) -> Table:
    rows = [
        [choice, highest or "", lowest or "", outcome.text(outcome.scale * importance)]
        for choice, highest, lowest, importance in forks[
            "choice", "highest", "lowest", "importance"
        ].rows()
    ]
    caption = "The values whose specifications did best and worst on average, in hindsight."
    header = ["choice", "highest", "lowest", "mean change"]
    return Table(f"The forks of the {outcome.name}", header, rows, caption, 3, source=forks)


def _parts(subject: Subject) -> list[Part]:
    table = _fork_table(
        subject.study.table("forks", outcome=subject.outcome), OUTCOMES[subject.outcome]
    )
    return non_empty(*figures.specification_curve(subject), *figures.forks(subject), table)


def _spreads(study: ShownStudy) -> list[Part]:
    return [Answer(sentence, "") for sentence in study.table("spreads")["sentence"].head(1)]


def _fill(view: View, study: ShownStudy) -> None:
    view.parts = _spreads(study) + _parts(choose(view, Subject(study), OUTCOME))


def _sections(study: ShownStudy) -> list[Section]:
    if not study.has_forks:
        return []
    first, *others = (Subject(study, outcome=outcome) for outcome in OUTCOMES)
    sections = [Section(Question.MATTERS, "", "", _spreads(study) + _parts(first))]
    for other in others:
        title = f"Specifications: {OUTCOMES[other.outcome].name}"
        sections.append(Section(Question.MATTERS, title, "", _parts(other)))
    return sections


SPECIFICATIONS = Page(
    path="specifications",
    title="Specifications",
    fill=_fill,
    applies=lambda study: study.has_forks,
    sections=_sections,
)
