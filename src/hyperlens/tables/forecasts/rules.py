"""A study's portfolio rules, and its stored forecasts traded under them."""

from collections.abc import Iterator, Sequence

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.quantiles import above_percentile
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.portfolios.rules import Market
from hyperlens.spec.rules import Rule
from hyperlens.spec.schema import Portfolios
from hyperlens.store.aggregates import fact
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.market import market_of
from hyperlens.tables.forecasts.picks import flattened

SMALL_FIRMS = 30  # The percentile of size below which a firm counts as small.
_CELLS_AT_ONCE = 20_000_000  # Of forecasts in a thread's memory.


@cached
def portfolio_settings(study: ScoredStudy) -> Portfolios:
    """The study's section `portfolios`."""
    return Portfolios.model_validate(study.manifest.study.get("portfolios", {}))


def costs_note(study: ScoredStudy) -> str:
    """A sentence that says which costs the study's net figures are after."""
    return f"Costs are {portfolio_settings(study).describe()}."


def has_sizes(study: ScoredStudy) -> bool:
    """Whether the study knows each firm's size."""
    return fact(study, "has sizes", lambda stored: "size" in stored.rows, False)


def study_rules(study: ScoredStudy) -> list[Rule]:
    """The rules under which the study trades each pick."""
    return portfolio_settings(study).all_rules(has_size=has_sizes(study))


@cached
def study_market(study: StoredStudy) -> Market:
    """The test rows as a market."""
    return market_of(study.rows, study.calendar.starts, portfolio_settings(study))


@cached
def rows_above(study: StoredStudy, percentile: int) -> list[IntArray]:
    """For each test month, its rows at or above this percentile of size."""
    is_above = above_percentile(
        study.column("size"), study.calendar.starts, percentile, study.countries
    )
    return [rows.start + np.flatnonzero(is_above[rows]) for rows in study.calendar.month_rows]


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
