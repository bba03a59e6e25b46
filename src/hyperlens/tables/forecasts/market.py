"""The test rows as a market: the columns that portfolios need, and whether a rule has its own."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray
from hyperlens.common.errors import log
from hyperlens.common.firms import countries_of, number_firms
from hyperlens.common.text import counted
from hyperlens.panel.betas import market_betas
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.costs import cost_rates
from hyperlens.portfolios.rules import Market, previous_places
from hyperlens.spec.costs import Costs
from hyperlens.spec.document import Document, Place
from hyperlens.spec.roles import COST_PREFIX
from hyperlens.spec.rules import Rule
from hyperlens.spec.study import Study

_MOST_RULES = 1000
_RUN_AGAIN = "Run the study again, which adds them to its folder and fits nothing."


def market_columns(study: Study, panel: Panel, months: range) -> list[pl.Series]:
    """The betas and any industries of these months' rows, so that any rule can be asked for."""
    betas = pl.Series("beta", market_betas(panel, months, study.data.exclude_ids or ()))
    if not panel.matrix.dummy_debuts:
        return [betas]
    return [betas, pl.Series("industry", panel.matrix.industries_in(months))]


def market_marks(study: Study, rows: pl.DataFrame) -> list[Any]:
    """What the study's portfolios rest on that the data's fingerprint and a flat cost leave out."""
    settings = study.portfolios
    names = [COST_PREFIX + name for name in settings.columns.values()]
    if settings.rules and "beta" in settings.rules.neutral:
        names.append("beta")
    marks: list[Any] = [hashlib.sha256(rows[n].to_numpy().tobytes()).hexdigest() for n in names]
    return marks if settings.is_flat else [*marks, settings.costs.model_dump(mode="json")]


def market_of(rows: pl.DataFrame, starts: IntArray, costs: Costs) -> Market:
    """These rows as a market. `starts` has each month's first row, and the row count last."""
    names = ("size", "industry", "nyse", "beta")
    sizes, industries, nyse, betas = (np.array(rows[n]) if n in rows else None for n in names)
    returns, previous = np.array(rows["return"]), previous_places(number_firms(rows["id"]), starts)
    rates = cost_rates(costs, rows, starts)
    return Market(
        returns, starts, previous, sizes, industries, nyse, betas, rates, countries_of(rows)
    )


def check_rules(
    rules: Sequence[Rule], rows: pl.DataFrame, document: Document, place: Place = ()
) -> None:
    """Refuse rules for which these rows lack the data. `place` is where the document has them."""
    if len(rules) > _MOST_RULES:
        message = f"{len(rules):,} rules are over the limit of {_MOST_RULES:,}. Use fewer."
        raise document.error(place, message)
    asked = {
        key for rule in rules for key, value in vars(rule).items() if value != getattr(Rule, key)
    }
    if "breakpoints" in asked and "nyse" in rows:
        asked.remove("breakpoints")
        if lacking := _months_with_few(rows, pl.col("nyse")):
            raise document.error(
                (*place, "breakpoints"),
                f"`large` takes them from NYSE firms (exchange 1, 31, N or NYSE), and there are "
                f"too few in {counted(len(lacking), 'test month')}. Add those firms, or leave out "
                "the column of exchanges to use the larger half.",
            )
    for key in sorted(asked & {"weighting", "trade_above", "breakpoints"}):
        if "size" not in rows:
            raise document.error((*place, key), "it needs sizes. Name them in data.size.")
    if "trade_above" in asked and (unknown := int(np.isnan(rows["size"].to_numpy()).sum())):
        log.warning("trade_above also leaves out %s with no size.", counted(unknown, "test row"))
    for neutral in sorted({rule.neutral for rule in rules} - {"none"}):
        if fault := _lack_of(neutral, rows):
            raise document.error((*place, "neutral"), fault)


def _months_with_few(rows: pl.DataFrame, counts: pl.Expr) -> list[str]:
    """The months in which fewer than two rows count."""
    by_month = rows.group_by("month", maintain_order=True).agg(count=counts.sum())
    return by_month.filter(pl.col("count") < 2)["month"].to_list()


def _lack_of(neutral: str, rows: pl.DataFrame) -> str | None:
    """What these rows lack for a sort that is neutral to this, if anything."""
    if neutral == "country":
        return None if neutral in rows else "it needs several countries. Name them in data.country."
    if "beta" not in rows and neutral not in rows:
        return f"an older hyperlens stored no betas or industries. {_RUN_AGAIN}"
    if neutral == "industry":
        return None if neutral in rows else "it needs industries. Name them in data.industry."
    if lacking := _months_with_few(rows, pl.col("beta").is_not_nan()):
        return (
            f"a beta needs 24 earlier returns, and firms have none in {lacking[-1]}. Move "
            "schedule.test_start past that month, or add earlier data."
        )
    if unknown := int(rows["beta"].is_nan().sum()):
        rows_without = counted(unknown, "test row")
        log.info("For %s with under 24 earlier returns, beta is the month's median.", rows_without)
    return None
