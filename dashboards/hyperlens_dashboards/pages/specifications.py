"""The page "Specifications": does the result hold under other designs and portfolio rules?"""

from dataclasses import replace

import polars as pl

from hyperlens.common.significance import CRITICAL_T
from hyperlens.common.text import counted
from hyperlens_dashboards.catalogue import sensitivity as figures
from hyperlens_dashboards.catalogue.options import OUTCOME, Subject
from hyperlens_dashboards.catalogue.scope import (
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.specifications import OUTCOMES, judged
from hyperlens_dashboards.figures.style import Quantity
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Answer, Part, Table
from hyperlens_dashboards.pages.choosing import choose, choose_name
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


def _finding(subject: Subject) -> Answer | None:
    """How many specifications hold, by the scorecard's test, and which choice matters most."""
    outcome = OUTCOMES[subject.outcome]
    rows = judged(figures.specification_rows(subject), outcome)
    if not len(values := outcome.scale * rows.drop_nulls("mean")[outcome.column].fill_null(0)):
        return None
    holding, whose = int((rows["test_t"] > CRITICAL_T).sum()), subject.model or "all models"
    tested = {
        "net_sharpe": "mean return after costs",
        "r2_from_selection": outcome.name,
    }.get(subject.outcome, "mean return before costs")
    text = (
        f"For {whose}, the {outcome.name} runs from {outcome.text(min(values))} to "
        f"{outcome.text(max(values))}. The {tested} has a t above {CRITICAL_T} in {holding} of "
        f"{counted(len(rows), 'specification')} ({holding / len(rows):.0%})."
    )
    for choice in figures.fork_rows(subject).filter(pl.col("importance") > 0)["choice"].head(1):
        text += f" The choice of {choice} moves the {outcome.name} most."
    return Answer(text, "")


def _parts(subject: Subject) -> list[Part]:
    return scoped(
        subject,
        figures.specifications_scope(subject),
        _finding(subject),
        *figures.specification_curve(subject),
        *figures.forks(subject),
        _fork_table(figures.fork_rows(subject), OUTCOMES[subject.outcome]),
    )


def _spread(subject: Subject) -> str:
    """Where the outcome's variation comes from, if the table `spreads` says so."""
    sentences = subject.study.table("spreads", outcome=subject.outcome)["sentence"]
    return "".join(f"In a typical model, t{sentence[1:]}" for sentence in sentences)


def _fill(view: View, study: ShownStudy) -> None:
    models = {"": "all models together"} | {n: n for n in study.models_in("specifications")}
    subject = Subject(study, choose_name(view, study, models, ""))
    metric = view.asked("metric")  # As chosen on another page.
    option = replace(OUTCOME, default=lambda _: metric if metric in OUTCOMES else None)
    subject = choose(view, subject, option)
    if metric in study.metrics and metric not in OUTCOMES and view.asked("outcome") is None:
        shown = OUTCOMES[subject.outcome].name
        view.hints.append(
            f"Specifications have no {study.metrics[metric].name}, so this is the {shown}."
        )
    view.lead, view.parts = _spread(subject), _parts(subject)


def _sections(study: ShownStudy) -> list[Section]:
    if not study.has_forks:
        return []
    first, *others = (Subject(study, outcome=outcome) for outcome in OUTCOMES)
    sections = [Section(_parts(first), lead=_spread(first))]
    sections += [
        Section(_parts(other), f"Specifications: {OUTCOMES[other.outcome].name}")
        for other in others
    ]
    if len(models := study.models_in("specifications")) > 1:
        sections += [
            Section(
                _parts(Subject(study, name)),
                f"Specifications of {name}",
                colour=study.colours[name],
            )
            for name in models
        ]
    return sections


SPECIFICATIONS = Page(
    path="specifications",
    title="Specifications",
    question=Question.MATTERS,
    fill=_fill,
    applies=lambda study: study.has_forks,
    needs="several designs, or portfolios.rules, in the study file",
    sections=_sections,
)
