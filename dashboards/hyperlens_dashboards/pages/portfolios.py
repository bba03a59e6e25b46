"""The page "Portfolios": what trading on the validated forecasts would have earned."""

from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import portfolios as figures
from hyperlens_dashboards.catalogue.options import SCALE, WEIGHTING, Subject
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, non_empty, table_of
from hyperlens_dashboards.pages.alphas import (
    ALPHA_COLUMNS,
    ALPHA_LABELS,
    alpha_tables,
    describe_alphas,
)
from hyperlens_dashboards.pages.choosing import choose, choose_pick
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead
from hyperlens_dashboards.pages.scorecard import sharpe_table

_GROSS = "predicted mean t sd sharpe sortino skew kurtosis drawdown worst_month"
_NET = "turnover net_mean net_sharpe break_even_bps"


def _parts(subject: Subject) -> list[Part]:
    study, title = subject.study, f"{subject.weighting}-weighted"
    spreads = subject.table("portfolios").filter(weighting=subject.weighting, portfolio="H-L")
    gross = table_of(
        f"Long minus short, {title}",
        spreads["model", *_GROSS.split(), "mr_p", "mr_sharpe_p"],
        columns_of("portfolios"),
        "Annualised, before costs; t is Newey-West's. Kurtosis is in excess of the normal's. A "
        "small MR p-value says that means, or Sharpe ratios, rise with every portfolio.",
        sharpe="Sharpe",
        sortino="Sortino",
        mr_p="MR p",
        mr_sharpe_p="MR p, Sharpe",
    )
    net = table_of(
        f"After costs and factors, {title}",
        spreads["model", *_NET.split(), *ALPHA_COLUMNS, "information_ratio"],
        columns_of("portfolios"),
        f"Turnover is the monthly sum of trades in both legs. {study.details.costs_note}"
        f"{describe_alphas(study, spreads)}",
        1,
        net_sharpe="net Sharpe",
        break_even_bps="break-even (bps)",
        information_ratio="gross information ratio",
        **ALPHA_LABELS,
    )
    ends = table_of(
        f"The top portfolio against the bottom, {title}",
        spreads["model", "sharpe_gap", "sharpe_gap_se", "sharpe_gap_p"].drop_nulls(),
        columns_of("portfolios"),
        "The top one's Sharpe ratio less the bottom one's, with a two-sided test.",
        sharpe_gap="gap in Sharpe ratio",
        sharpe_gap_se="s.e.",
        sharpe_gap_p="p",
    )
    alphas, loadings = (
        subject.table(name).filter(weighting=subject.weighting, source="portfolios")
        for name in ("alphas", "loadings")
    )
    return non_empty(
        *(gross, net, ends),
        *alpha_tables(alphas, loadings, ["model"]),
        *figures.returns_by_quantile(subject),
        *figures.long_short(subject),
        *figures.legs(subject),
        *figures.quantile_returns(subject),
    )


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "Firms are sorted on the validated forecasts each month."
    view.parts = _parts(choose(view, choose_pick(view, Subject(study)), WEIGHTING, SCALE))


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None:
        return []
    subjects = (Subject(study, validation=length, weighting=name) for name in study.weightings)
    parts = [part for subject in subjects for part in _parts(subject)]
    return [
        Section(Question.TRADABLE, "", "", non_empty(sharpe_table(study))),
        Section(Question.TRADABLE, "Portfolios", pick_lead(study, length), parts),
    ]


PORTFOLIOS = Page(
    path="portfolios",
    title="Portfolios",
    fill=_fill,
    applies=lambda study: study.lengths,
    sections=_sections,
)
