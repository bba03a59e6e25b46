"""How the optimised and the long-only portfolios did."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from hyperlens.analyses.allocations.outputs import WEIGHTS
from hyperlens.analyses.intervals.outputs import has_intervals
from hyperlens.analyses.requests import analysis_settings, picks_of
from hyperlens.common.arrays import FloatArray
from hyperlens.portfolios.performance import backtest_weights, performance
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.factors import ALPHA, MORE_OF_ALPHA, alpha_columns
from hyperlens.tables.frames import (
    Row,
    float_columns,
    make_table,
    pick_columns,
    stack_tables,
    text_columns,
)
from hyperlens.tables.picks import Pick, forecasts_of
from hyperlens.tables.portfolios import (
    PERFORMANCE,
    portfolio_settings,
)


def _keys(study: StoredStudy) -> dict[str, Any]:
    return pick_columns(study) | text_columns("strategy")


def weights_of(study: StoredStudy, pick: Pick) -> pl.DataFrame:
    """A pick's weights: columns row (among all test rows), month, strategy and weight."""
    weights = pl.concat(
        of_refit.with_columns(pl.col("row") + study.calendar.rows_of(refit).start)
        for refit, of_refit in enumerate(WEIGHTS.read(study, pick))
    )
    return weights.with_columns(study.rows["month"].gather(weights["row"]))


def _allocated(study: StoredStudy) -> list[Pick]:
    return [p for p in picks_of(study, "allocations") if WEIGHTS.is_stored(study, p)]


@cached
def monthly_figures(study: StoredStudy) -> list[tuple[Row, dict[str, FloatArray]]]:
    """Each strategy's monthly figures. A month in which it holds nothing earns zero."""
    strategies, calendar = [], study.calendar
    for pick in _allocated(study):
        from hyperlens.analyses.allocations.strategies import LONG_ONLY, strategy_names

        settings, weights = analysis_settings(study).allocations, weights_of(study, pick)
        assert settings is not None
        forecast, returns = forecasts_of(study, pick), study.column("return")
        for name in strategy_names(settings, with_errors=has_intervals(study, pick)):
            held, dense = weights.filter(strategy=name), np.zeros(len(returns))
            dense[held["row"]] = held["weight"]
            monthly = backtest_weights(dense, forecast, returns, study.firms, calendar.starts)
            largest = np.diff(np.searchsorted(held["row"].sort(), calendar.starts))
            unheld = 1 - monthly["firms"] / largest.clip(1)
            monthly["zero_share"] = unheld * (np.nan if name.startswith(LONG_ONLY) else 1)
            strategies.append((pick.labels | {"strategy": name}, monthly))
    return strategies


@cached
def allocations(study: StoredStudy) -> pl.DataFrame:
    """How each strategy did."""

    def row(monthly: dict[str, FloatArray]) -> Row:
        earned = monthly["return"]
        return (
            performance(earned, monthly["predicted"], monthly["turnover"], cost_bps)
            | {"best_month": earned.max(), "firms": monthly["firms"].mean()}
            | {"gross": monthly["gross"].mean(), "zero_share": np.median(monthly["zero_share"])}
            | {"cash_share": np.mean(monthly["firms"] == 0)}
            | alpha_columns(study, earned, monthly["turnover"], cost_bps)
        )

    cost_bps = portfolio_settings(study).cost_bps
    extras = float_columns("best_month firms gross zero_share cash_share")
    rows = (key | row(monthly) for key, monthly in monthly_figures(study))
    return make_table(rows, _keys(study) | PERFORMANCE | extras | ALPHA | MORE_OF_ALPHA)


@cached
def allocation_returns(study: StoredStudy) -> pl.DataFrame:
    """Each strategy's return, turnover and exposure by month."""
    parts = (
        (key, pl.DataFrame({"month": study.calendar.months} | m))
        for key, m in monthly_figures(study)
    )
    monthly = float_columns("return turnover gross zero_share") | {"firms": pl.Int64}
    return stack_tables(parts, _keys(study) | text_columns("month") | monthly)


@cached
def participation(study: StoredStudy) -> pl.DataFrame:
    """The uncertainty-averse weights against the mean-variance ones (Figure 5).

    They are of the months when the fewest and the most firms were held. Firms are not named.
    """

    def parts() -> Iterator[tuple[Row, pl.DataFrame]]:
        for pick in _allocated(study):
            weights = weights_of(study, pick)
            averse = weights.filter(pl.col("strategy").str.starts_with("averse_"))
            held = averse.group_by("month").agg((pl.col("weight") != 0).mean())
            months = held.sort("weight", "month")["month"].to_list()
            plain = weights.filter(strategy="mean_variance").select("row", mean_variance="weight")
            chosen = averse.filter(pl.col("month").is_in(months[:1] + months[-1:]))
            pairs = chosen.join(plain, on="row")
            yield pick.labels, pairs.sort("strategy", "month", "mean_variance")

    return stack_tables(
        parts(), _keys(study) | text_columns("month") | float_columns("mean_variance weight")
    )
