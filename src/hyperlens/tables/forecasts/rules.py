"""A study's portfolio rules, and its stored forecasts traded under them."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import IntArray
from hyperlens.common.errors import log
from hyperlens.common.firms import number_firms
from hyperlens.common.machine import query_threads
from hyperlens.common.text import counted
from hyperlens.evaluation.quantiles import above_percentile
from hyperlens.panel.panel import Panel
from hyperlens.portfolios.portfolio import BASIS_POINT, CostRates, Portfolio
from hyperlens.portfolios.rules import Market, previous_places
from hyperlens.spec.rules import Rule
from hyperlens.spec.schema import Portfolios
from hyperlens.spec.study import Study
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.picks import flattened

SMALL_FIRMS = 30  # The percentile of size below which a firm counts as small.
_MOST_RULES = 1000
_CELLS_AT_ONCE = 20_000_000  # Of forecasts in a thread's memory.


def portfolio_settings(study: ScoredStudy) -> Portfolios:
    """The study's section `portfolios`."""
    return Portfolios.model_validate(study.manifest.study.get("portfolios", {}))


def rule_columns(study: Study, panel: Panel, months: range) -> list[pl.Series]:
    """The columns that test rows need for the study's rules. Refuses rules that lack data."""
    rows, place = panel.rows[panel.matrix.rows(months)], ("portfolios", "rules")
    rules = study.portfolios.all_rules(has_size="size" in rows)
    if len(rules) > _MOST_RULES:
        message = f"{len(rules):,} rules are over the limit of {_MOST_RULES:,}. Use fewer."
        raise study.document.error(place, message)
    asked = {
        key for rule in rules for key, value in vars(rule).items() if value != getattr(Rule, key)
    }
    if "breakpoints" in asked and "nyse" in rows:
        asked.remove("breakpoints")
        if lacking := len(rows.group_by("month").agg(pl.sum("nyse")).filter(pl.col("nyse") < 2)):
            raise study.document.error(
                (*place, "breakpoints"),
                f"`large` takes them from NYSE firms (exchange 1, 31, N or NYSE), and there are "
                f"too few in {counted(lacking, 'test month')}. Add those firms, or leave out the "
                "column of exchanges to use the larger half.",
            )
    for key in sorted(asked & {"weighting", "trade_above", "breakpoints"}):
        if "size" not in rows:
            raise study.document.error((*place, key), "it needs sizes. Name them in data.size.")
    if "trade_above" in asked and (unknown := int(np.isnan(rows["size"].to_numpy()).sum())):
        log.warning("trade_above also leaves out %s with no size.", counted(unknown, "test row"))
    if "neutral" not in asked:
        return []
    if not panel.matrix.dummy_debuts:
        message = "it needs industries. Name them in data.industry."
        raise study.document.error((*place, "neutral"), message)
    return [pl.Series("industry", panel.matrix.industries_in(months))]


@cached
def study_market(study: StoredStudy) -> Market:
    """The test rows as a market."""
    market = market_of(study.rows, study.calendar.starts)
    return market.with_rates(CostRates(BASIS_POINT * portfolio_settings(study).cost_bps))


@cached
def rows_above(study: StoredStudy, percentile: int) -> list[IntArray]:
    """For each test month, its rows at or above this percentile of size."""
    is_above = above_percentile(study.column("size"), study.calendar.starts, percentile)
    return [rows.start + np.flatnonzero(is_above[rows]) for rows in study.calendar.month_rows]


def market_of(rows: pl.DataFrame, starts: IntArray) -> Market:
    """These rows as a market. `starts` has each month's first row, and the row count last."""
    sizes, industries, nyse = (
        np.array(rows[name]) if name in rows else None for name in ("size", "industry", "nyse")
    )
    returns, previous = np.array(rows["return"]), previous_places(number_firms(rows["id"]), starts)
    return Market(returns, starts, previous, sizes, industries, nyse)


def trade_paths(
    study: StoredStudy, rows: IntArray, rules: Sequence[Rule]
) -> Iterator[list[Portfolio]]:
    """Each path's portfolio under each rule, from rows of the scores shaped (paths, refits)."""
    if not len(rows):
        return
    market, step = study_market(study), max(_CELLS_AT_ONCE // len(study.rows), 1)

    def trade(some: IntArray) -> list[list[Portfolio]]:
        constant = study.scores.monthly("constant", some, study.calendar) == 1
        return [
            market.trade(flattened(forecast, flat, market.starts), rules)
            for forecast, flat in zip(study.forecasts(some), constant, strict=True)
        ]

    with query_threads() as pool:
        for traded in pool.map(trade, np.array_split(rows, -(-len(rows) // step))):
            yield from traded
