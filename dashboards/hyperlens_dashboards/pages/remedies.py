"""The page "Remedies": whether another way of choosing beats validation's winner."""

from hyperlens.results import columns_of
from hyperlens_dashboards.figures.remedies import over_winner
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import SCORE_LABELS, Part, non_empty, table_of
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead
from hyperlens_dashboards.pages.study import ShownStudy, choose_design, choose_length

_LEAD = "Other ways to get one forecast from a grid. None of them uses hindsight."
_COLUMNS = (
    "r2_oos vs_winner_p r2_from_selection selection_vs_winner_p rank_ic sharpe net_sharpe "
    "net_value_sharpe"
)


def _has_remedies(study: ShownStudy) -> bool:
    return bool(study.lengths and study.table("remedies")["r2_over_winner"].count())


def _parts(study: ShownStudy, length: int) -> list[Part]:
    rows = study.table_at("remedies", length)
    status = ["status"] * bool((rows["status"] != "ok").any())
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
    return non_empty(
        over_winner(rows, "r2_over_winner", "R²", study.colours),
        over_winner(rows, "r2_selection_over_winner", "R² from selection", study.colours),
        table,
    )


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = _LEAD
    length, study = choose_length(view, study), choose_design(view, study)
    view.parts = _parts(study, length)


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None or not _has_remedies(study):
        return []
    lead = f"{_LEAD} {pick_lead(study, length)}"
    return [Section(Question.DELIVERED, "Remedies", lead, _parts(study, length))]


REMEDIES = Page(
    path="remedies", title="Remedies", fill=_fill, applies=_has_remedies, sections=_sections
)
