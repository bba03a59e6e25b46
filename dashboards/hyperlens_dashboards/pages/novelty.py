"""The page "Novelty": each pick beside its baselines, the known anomalies and the others."""

from dataclasses import replace

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import novelty as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    scoped,
)
from hyperlens_dashboards.catalogue.skill import shown_picks
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, Table, table_of
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import NEEDS_A_PICK, Page, Question, Section


def _hurdle_table(study: ShownStudy) -> list[Part]:
    rows = study.table("hurdles", hurdle="new")[:-1]
    passed = pl.col("passed").replace_strict({True: "yes", False: "no"}, default="not judged")
    caption = "A pick is new if it has information beyond every one of its baselines."
    table = table_of(
        "Which picks are new", rows.select("model", new=passed, why="note"), {}, caption, 3
    )
    return scoped(shown_picks(study), PICK, replace(table, source=rows))


def _novelty_table(subject: Subject) -> Table:
    caption = (
        "The baseline called features is all of a model's own. The share is of the pick's whole "
        "information, and means little where that is near zero. The correlation is with the "
        "baseline, across firms."
    )
    rows = subject.table("novelty").drop("kind")
    return table_of("Beyond each baseline", rows, columns_of("novelty"), caption, 2)


def _anomaly_parts(subject: Subject) -> list[Part]:
    rows = subject.table("anomalies")
    is_all = pl.col("anomaly") == "all"
    six = rows.filter(~is_all)
    named = [f"{name} ({value:z.2f})" for name, value in six["anomaly", "correlation"].rows()]
    six = six.select("model", closest=pl.Series(named, dtype=pl.String))
    closest = six.group_by("model", maintain_order=True).agg(pl.col("closest").str.join(", "))
    summary = closest.join(rows.filter(is_all), "model", maintain_order="left").select(
        "model", "closest", "alpha", "alpha_t", "months", pl.col("sharpe_percentile").round()
    )
    caption = (
        "Each pick's portfolio against its six closest anomalies together "
        "and any factors of the study. In brackets is each anomaly's correlation with it. The six "
        "are chosen on the same months, so ask for a t of 2.5 in place of 1.96. A mix of many "
        "known anomalies can pass even that."
    )
    labels = {"alpha": "alpha a year", "alpha_t": "t", "sharpe_percentile": "percentile of Sharpe"}
    columns = columns_of("anomalies") | in_unit(Unit.NUMBER, "sharpe_percentile")
    table = table_of("Against the closest anomalies", summary, columns, caption, 2, **labels)
    return scoped(
        subject,
        figures.of_first_rule(subject),
        *figures.anomalies(subject),
        replace(table, source=rows),
    )


def _pair_table(subject: Subject) -> Table:
    pairs = subject.table("comparisons").filter(other_validation_months=subject.validation)
    names = "dm dm_p sharpe_difference sharpe_difference_p encompassing_t encompassing_p"
    labels = {"other_model": "other", "dm": "DM", "sharpe_difference": "Sharpe less the other's"}
    labels |= {"dm_p": "p of DM", "sharpe_difference_p": "p of Sharpe"}
    labels |= {"encompassing_t": "t of what the other adds", "encompassing_p": "its p"}
    caption = "The figures of the matrices. Each p-value allows for the number of pairs."
    rows = pairs.select("model", "other_model", *names.split())
    return table_of("Model against model", rows, columns_of("comparisons"), caption, 2, **labels)


def _evidence(subject: Subject) -> list[Part]:
    return [*figures.novelty(subject), *_hurdle_table(subject.study)]


def _details(subject: Subject) -> dict[str, list[Part]]:
    details = {
        "Baselines": scoped(subject, PICK, _novelty_table(subject)),
        "Known anomalies": _anomaly_parts(subject),
        "Model against model": scoped(
            subject, PICK.of_metric("sharpe"), *figures.comparisons(subject), _pair_table(subject)
        ),
    }
    return {title: parts for title, parts in details.items() if parts}


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "What each pick adds to its own features, to the baselines and to the other models."
    if "anomalies" not in study.details.manifest.study.get("baselines", {}):
        view.lead += (
            " To hold it against known anomalies too, name their file in baselines.anomalies."
        )
    subject = choose_pick(view, Subject(study))
    view.parts = _evidence(subject) + [
        part for parts in _details(subject).values() for part in parts
    ]


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None:
        return []
    subject = Subject(study, validation=length)
    folded = (Section(parts, title) for title, parts in _details(subject).items())
    return [Section(_evidence(subject)), *folded]


NOVELTY = Page(
    path="novelty",
    title="Novelty",
    question=Question.NEW,
    fill=_fill,
    applies=lambda study: study.lengths,
    needs=NEEDS_A_PICK,
    sections=_sections,
)
