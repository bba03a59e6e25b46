"""The page "Remedies": whether another way of choosing beats validation's winner."""

from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import over_time as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, non_empty, table_of
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead

_LEAD = "Other ways to get one forecast from a grid. None of them uses hindsight."
_COLUMNS = (
    "r2_oos vs_winner_p r2_from_selection selection_vs_winner_p rank_ic sharpe net_sharpe "
    "net_value_sharpe"
)


def _parts(subject: Subject) -> list[Part]:
    rows = subject.table("remedies")
    status = ["status"] if (rows["status"] != "ok").any() else []
    table = table_of(
        "Ways of choosing",
        rows.select("model", "remedy", *status, *_COLUMNS.split()),
        columns_of("remedies"),
        "A small p says that it beat the winner, allowing for the model's other remedies. That is "
        "no evidence of skill: without a signal, the remedy that forecasts least loses least. "
        + subject.study.details.costs_note,
        2 + len(status),
        **SCORE_LABELS,
        vs_winner_p="p",
        selection_vs_winner_p="p of selection",
        net_sharpe="after costs",
        net_value_sharpe="value-weighted, after costs",
    )
    return non_empty(*figures.remedies(subject), table)


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = _LEAD
    view.parts = _parts(choose_pick(view, Subject(study)))


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None or not study.has_remedies:
        return []
    lead = f"{_LEAD} {pick_lead(study, length)}"
    return [
        Section(Question.DELIVERED, "Remedies", lead, _parts(Subject(study, validation=length)))
    ]


REMEDIES = Page(
    path="remedies",
    title="Remedies",
    fill=_fill,
    applies=lambda study: study.has_remedies,
    sections=_sections,
)
