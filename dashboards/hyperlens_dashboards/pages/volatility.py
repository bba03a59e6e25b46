"""The page "Volatility": calibration and double sorts."""

import polars as pl

from hyperlens.common.columns import Unit, in_unit
from hyperlens.common.significance import CRITICAL_T
from hyperlens.results import columns_of
from hyperlens_dashboards.catalogue import analyses as figures
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.catalogue.scope import (
    GRID,
    Costs,
    Forecasts,
    Scope,
    scoped,
)
from hyperlens_dashboards.layout.parts import Part, Table, non_empty, table_of
from hyperlens_dashboards.pages.alphas import ALPHA_COLUMNS, ALPHA_LABELS, describe_alphas
from hyperlens_dashboards.pages.analysis import alpha_tables_of, analysis_page
from hyperlens_dashboards.pages.protocol import Question


def _parts(pick: Subject) -> list[Part]:
    deciles, spreads = (
        pick.table("volatility_deciles"),
        pick.table("double_sorts").filter(portfolio="H-L"),
    )
    shown = (
        "sorting",
        "measure",
        "firm_share",
        "months",
        "mean",
        "t",
        "sd",
        "sharpe",
        "drawdown",
        "turnover",
        "net_sharpe",
        *ALPHA_COLUMNS,
    )
    sorts = (
        table_of(
            f"Single and double sorts, {weighting}-weighted",
            rows[shown],
            columns_of("double_sorts"),
            "Long minus short, annualised. A double sort gives each leg the same mix of "
            "volatilities. A measure that covers only some firms has a single sort on those too."
            + describe_alphas(pick.study, rows),
            2,
            firm_share="firms covered",
            sharpe="Sharpe",
            net_sharpe="net Sharpe",
            **ALPHA_LABELS,
        )
        for (weighting,), rows in spreads.group_by("weighting", maintain_order=True)
    )
    return non_empty(
        *figures.calibration(pick),
        *figures.volatility_by_year(pick),
        *figures.risk_return(pick),
        *figures.risk_return_slope(pick),
        _slope_table(pick.table("risk_return")),
        *scoped(pick, Scope(Forecasts.PICK, Costs.BOTH), *sorts),
        *figures.double_sorts(pick),
        *alpha_tables_of(pick, "double_sorts", ["weighting", "portfolio"]),
        _by_size(pick.table("deciles")),
        *scoped(pick, GRID.of_metric("sharpe"), _volatility_grid(pick) if len(deciles) else None),
    )


def _slope_table(monthly: pl.DataFrame) -> Table:
    months = monthly.drop_nulls("slope_t").group_by("measure", maintain_order=True)
    summary = months.agg(
        slope=pl.mean("slope"),
        t=pl.mean("slope_t"),
        negative_share=(pl.col("slope_t") < -CRITICAL_T).mean(),
        r2_mean=(pl.col("correlation") ** 2).mean(),
    )
    caption = (
        "Means over months of a regression of the forecast on volatility, across firms. Its t "
        "takes firms to be independent, which they are not: it describes, and is no test."
    )
    labels = {"negative_share": "months with t below -1.96", "r2_mean": "R²"}
    return table_of(
        "The risk-return slope",
        summary,
        columns_of("risk_return")
        | in_unit(Unit.RATIO, "t")
        | in_unit(Unit.SHARE, "negative_share")
        | in_unit(Unit.R2, "r2_mean"),
        caption,
        1,
        **labels,
    )


def _by_size(deciles: pl.DataFrame) -> Table:
    ends = deciles.filter(pl.col("decile").str.ends_with("30%"), by="size").drop_nulls(
        "log_likelihood"
    )
    caption = "Firms are sorted on size each month, and all rows weigh the same."
    shown = ends["decile", "r2_pooled", "log_likelihood"]
    return table_of(
        "Small and large firms",
        shown,
        columns_of("deciles"),
        caption,
        1,
        decile="firms",
        r2_pooled="R²",
    )


def _volatility_grid(pick: Subject) -> Table | None:
    if pick.model not in pick.study.grids:
        return None
    scores = ("log_likelihood", "likelihood_gain", "risk_return", "sharpe")
    shown = pick.table("configs").select(
        "config",
        *pick.study.models[pick.model].varied,
        *(*scores, "sharpe_independent", "sharpe_dependent"),
    )
    labels = {"sharpe": "Sharpe, single", "risk_return": "risk-return correlation"}
    labels |= {"sharpe_independent": "independent", "sharpe_dependent": "dependent"}
    caption = "The gain is over the best constant variance."
    return table_of(
        "Does it hold across the grid?", shown, columns_of("configs"), caption, 1, **labels
    )


VOLATILITY = analysis_page(
    path="volatility",
    title="Volatility",
    question=Question.TRADABLE,
    lead="Whether volatility is forecast well, and what sorting on it as well is worth.",
    needs="a model of the family volatility, or the section double_sorts",
    tables=("risk_return",),
    parts=_parts,
    has_returns=True,
)
