"""The page "Allocations": how each strategy did."""

import polars as pl

from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import analyses as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.layout.parts import Part, non_empty, table_of
from hyperlens_dashboards.pages.alphas import ALPHA_COLUMNS, ALPHA_LABELS, describe_alphas
from hyperlens_dashboards.pages.analysis import alpha_tables_of, analysis_page
from hyperlens_dashboards.pages.protocol import Question

_CAPTIONS = {
    "optimised": "The largest firms. Mean-variance is scaled to the target volatility on past "
    "months, and the averse, risk-sensitive and cost-aware portfolios by the same constant.",
    "invested": "The largest firms, with weights that sum to 1.",
    "long_short": "The largest firms. The signed sort holds cash for a forecast with the wrong "
    "sign; the efficient one has the plain one's expected return at the least variance.",
    "long_only": "The highest forecasts: among all firms, among those whose forecast is "
    "significantly positive (FCI), or among those whose past mean return is (naive).",
}


def _parts(pick: Subject) -> list[Part]:
    shown = ("strategy", "mean", "sd", "sharpe", "sortino", "drawdown", "best_month", "worst_month")
    traded = ("firms", "cash_share", "turnover", "net_sharpe", *ALPHA_COLUMNS)
    labels = {"sharpe": "Sharpe", "sortino": "Sortino", "net_sharpe": "net Sharpe"}
    labels |= {"firms": "firms held", "cash_share": "months in cash"} | ALPHA_LABELS
    parts: list[Part | None] = []
    curves = {chart.keys["group"]: chart for chart in figures.allocations(pick)}
    for group, (title, pattern) in figures.STRATEGY_GROUPS.items():
        rows = pick.table("allocations").filter(pl.col("strategy").str.contains(pattern))
        caption = f"{_CAPTIONS[group]} Annualised."
        caption += describe_alphas(pick.study, rows)
        table = table_of(
            title, rows.select(*shown, *traded), columns_of("allocations"), caption, 1, **labels
        )
        parts += scoped(pick, Scope(Forecasts.PICK, Costs.BOTH), table, curves.get(group))
        if group == "optimised":
            parts += figures.participation(pick)
    return non_empty(*parts, *alpha_tables_of(pick, "allocations", ["portfolio"]))


ALLOCATIONS = analysis_page(
    path="allocations",
    title="Allocations",
    question=Question.TRADABLE,
    lead="Portfolios that use the validated forecasts with covariances or standard errors.",
    needs="the section allocations in the study file",
    tables=("allocations",),
    parts=_parts,
    has_returns=True,
)
