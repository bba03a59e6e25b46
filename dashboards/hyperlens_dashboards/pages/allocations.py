"""The page "Allocations": how each strategy did."""

import polars as pl

from hyperlens.results import columns_of
from hyperlens_dashboards.figures import uncertainty, wealth
from hyperlens_dashboards.layout.parts import Part, named, non_empty, table_of
from hyperlens_dashboards.pages.alphas import ALPHA_COLUMNS, ALPHA_LABELS, describe_alphas
from hyperlens_dashboards.pages.analysis import ShownPick, analysis_page

_GROUP_NAMES = ("optimised", "invested", "long_short", "long_only")
_STRATEGY_GROUPS = {
    "With a risk-free asset": (
        r"^(mean_|min_|equal_|averse_|risk_)",
        "The largest firms. Mean-variance is scaled to the target volatility on past months, and "
        "the averse and risk-sensitive portfolios by the same constant.",
    ),
    "Fully invested": (r"^invested_", "The largest firms, with weights that sum to 1."),
    "Long minus short": (
        r"sort$",
        "The largest firms. The signed sort holds cash for a forecast with the wrong sign; the "
        "efficient one has the plain one's expected return at the least variance.",
    ),
    "Long only": (
        r"^(fci_fdr|highest|naive_fdr)_",
        "The highest forecasts: among all firms, among those whose forecast is significantly "
        "positive (FCI), or among those whose past mean return is (naive).",
    ),
}


def _parts(pick: ShownPick) -> list[Part]:
    shown = ("strategy", "mean", "sd", "sharpe", "sortino", "drawdown", "best_month", "worst_month")
    traded = ("firms", "cash_share", "turnover", "net_sharpe", *ALPHA_COLUMNS)
    labels = {"sharpe": "Sharpe", "sortino": "Sortino", "net_sharpe": "net Sharpe"}
    labels |= {"firms": "firms held", "cash_share": "months in cash"} | ALPHA_LABELS
    parts: list[Part | None] = []
    for place, (title, (pattern, caption)) in enumerate(_STRATEGY_GROUPS.items()):
        ours = pl.col("strategy").str.contains(pattern)
        rows = pick.table("allocations").filter(ours)
        caption += f" Annualised.{describe_alphas(pick.study, rows)}"
        parts.append(
            table_of(
                title, rows.select(*shown, *traded), columns_of("allocations"), caption, 1, **labels
            )
        )
        monthly, heading = (
            pick.table("allocation_returns").filter(ours),
            f"{title}: returns over time",
        )
        curves = wealth.by_label(monthly, "strategy", "return", heading, pick.scale)
        parts.append(named(curves, "allocations", group=_GROUP_NAMES[place]))
        parts += uncertainty.participation(pick.table("participation")) if not place else []
    return non_empty(*parts, *pick.alpha_tables("allocations", ["portfolio"]))


ALLOCATIONS = analysis_page(
    path="allocations",
    title="Allocations",
    lead="Portfolios that use the validated forecasts with covariances or standard errors.",
    tables=("allocations",),
    parts=_parts,
    has_returns=True,
)
