"""The page "Specifications": does the result hold under other designs and portfolio rules?"""

import polars as pl

from hyperlens_dashboards.figures.specifications import OUTCOMES, fork_bars, specification_curve
from hyperlens_dashboards.figures.style import Quantity
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Answer, Part, Table, non_empty
from hyperlens_dashboards.pages.protocol import Page, Question, Section
from hyperlens_dashboards.pages.study import ShownStudy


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


def _parts(study: ShownStudy, outcome: Quantity) -> list[Part]:
    forks = study.table("forks", outcome=outcome.column)
    curve = specification_curve(study.table("specifications"), forks, outcome)
    return non_empty(curve, fork_bars(forks, outcome), _fork_table(forks, outcome))


def _spreads(study: ShownStudy) -> list[Part]:
    return [Answer(sentence, "") for sentence in study.table("spreads")["sentence"].head(1)]


def _applies(study: ShownStudy) -> bool:
    """A study of several models has forks too, but other pages say more of those."""
    return study.details.is_swept and not study.table("forks").is_empty()


def _fill(view: View, study: ShownStudy) -> None:
    outcome = view.one("outcome", "Outcome", {key: metric.name for key, metric in OUTCOMES.items()})
    view.parts = _spreads(study) + _parts(study, OUTCOMES[outcome])


def _sections(study: ShownStudy) -> list[Section]:
    if not _applies(study):
        return []
    first, *others = OUTCOMES.values()
    return [
        Section(Question.MATTERS, "", "", _spreads(study) + _parts(study, first)),
        *(
            Section(Question.MATTERS, f"Specifications: {other.name}", "", _parts(study, other))
            for other in others
        ),
    ]


SPECIFICATIONS = Page(
    path="specifications", title="Specifications", fill=_fill, applies=_applies, sections=_sections
)
