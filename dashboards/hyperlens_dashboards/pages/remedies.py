"""The page "Remedies": whether another way of choosing beats validation's winner."""

from hyperlens.results import REMEDIES as WAYS
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import over_time as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    BOTH_DECILES,
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, Table, table_of
from hyperlens_dashboards.pages.choosing import choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section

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
        "no evidence of skill: without a signal, the remedy that forecasts least loses least.",
        2 + len(status),
        **SCORE_LABELS,
        vs_winner_p="p",
        selection_vs_winner_p="p of selection",
        net_sharpe="after costs",
        net_value_sharpe="value-weighted, after costs",
    )
    meanings = [[name, each.explanation] for name, each in WAYS.items() if name in rows["remedy"]]
    key = Table("The remedies", ["remedy", "the forecast at each refit"], meanings, text_columns=2)
    return [
        *figures.remedies(subject),
        *scoped(subject, Scope(Forecasts.REMEDIES), key),
        *scoped(subject, Scope(Forecasts.REMEDIES, Costs.BOTH, BOTH_DECILES), table),
    ]


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = _LEAD
    view.parts = _parts(choose_pick(view, Subject(study)))


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None or not study.has_remedies:
        return []
    return [Section(_parts(Subject(study, validation=length)), "Other ways of choosing", _LEAD)]


REMEDIES = Page(
    path="remedies",
    title="Remedies",
    question=Question.DELIVERED,
    fill=_fill,
    applies=lambda study: study.has_remedies,
    needs="a model that has a pick",
    sections=_sections,
)
