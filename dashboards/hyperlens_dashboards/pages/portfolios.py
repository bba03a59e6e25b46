"""The page "Portfolios": what trading on the validated forecasts would have earned."""

import polars as pl

from hyperlens.results import columns_of
from hyperlens_dashboards.figures import cross_section, wealth
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.parts import Part, named, non_empty, table_of
from hyperlens_dashboards.pages.alphas import (
    ALPHA_COLUMNS,
    ALPHA_LABELS,
    alpha_tables,
    describe_alphas,
)
from hyperlens_dashboards.pages.protocol import Page, Question, Section, pick_lead
from hyperlens_dashboards.pages.scorecard import sharpe_table
from hyperlens_dashboards.pages.study import ShownStudy, choose_design, choose_length, choose_scale

_GROSS = "predicted mean t sd sharpe sortino skew kurtosis drawdown worst_month"
_NET = "turnover net_mean net_sharpe break_even_bps"


def _parts(study: ShownStudy, length: int, weighting: str, scale: str) -> list[Part]:
    sorts = study.table_at("portfolios", length).filter(weighting=weighting)
    spreads, title = sorts.filter(portfolio="H-L"), f"{weighting}-weighted"
    ladder = cross_section.lines_by_model(
        sorts.filter(pl.col("portfolio") != "H-L"),
        *("portfolio", "mean", study.colours),
        (
            f"Returns by forecast, {title}",
            "Portfolio (1 has the lowest forecasts)",
            "Mean return (% a year)",
        ),
        "A useful forecast gives a line that rises at every step.",
    )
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
        f"Turnover is the monthly sum of trades in both legs, at {study.details.cost_bps:g} basis "
        f"points each.{describe_alphas(study, spreads)}",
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
    legs, returns, alphas, loadings = (
        study.table_at(name, length).filter(weighting=weighting)
        for name in ("legs", "portfolio_returns", "alphas", "loadings")
    )
    return non_empty(
        *(gross, net, ends),
        *alpha_tables(
            alphas.filter(source="portfolios"), loadings.filter(source="portfolios"), ["model"]
        ),
        named(ladder, "returns_by_quantile"),
        *wealth.leg_charts(legs, study.colours, scale),
        *(wealth.by_quantile(returns.filter(model=name), name, scale) for name in spreads["model"]),
    )


def _weightings(study: ShownStudy) -> list[str]:
    return study.table("portfolios")["weighting"].unique(maintain_order=True).to_list()


def _fill(view: View, study: ShownStudy) -> None:
    view.lead = "Firms are sorted on the validated forecasts each month."
    length, study = choose_length(view, study), choose_design(view, study)
    weighting = view.one("weighting", "Weighting", {name: name for name in _weightings(study)})
    view.parts = _parts(study, length, weighting, choose_scale(view))


def _sections(study: ShownStudy) -> list[Section]:
    if (length := study.usual_length) is None:
        return []
    parts = [part for name in _weightings(study) for part in _parts(study, length, name, "sum")]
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
