"""How the optimised and the long-only portfolios did."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.analyses.allocations.outputs import COST_AWARE, WEIGHTS, outputs_of
from hyperlens.analyses.intervals.outputs import has_intervals
from hyperlens.analyses.requests import analysis_settings, picks_of
from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.columns import MONTH, PICK
from hyperlens.tables.forecasts.picks import Pick, forecasts_of
from hyperlens.tables.forecasts.rules import study_market
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, Part, table
from hyperlens.tables.trading.factors import ALPHA, ALPHA_DETAILS, FACTOR_MODEL, alpha_columns
from hyperlens.tables.trading.portfolios import PERFORMANCE

_STRATEGY = (*PICK, Column("strategy", Unit.TEXT, "The strategy, such as `mean_variance`."))


def weights_of(study: StoredStudy, pick: Pick) -> pl.DataFrame:
    """A pick's weights: columns row (among all test rows), month, strategy and weight."""
    weights = pl.concat(
        of_refit.with_columns(pl.col("row") + study.calendar.rows_of(refit).start)
        for refit, of_refit in enumerate(WEIGHTS.read(study, pick))
    )
    if COST_AWARE in outputs_of(study):
        weights = pl.concat([weights, *COST_AWARE.read(study, pick)], how="vertical_relaxed")
    return weights.with_columns(study.rows["month"].gather(weights["row"]))


def _allocated(study: StoredStudy) -> list[Pick]:
    return [p for p in picks_of(study, "allocations") if WEIGHTS.is_stored(study, p)]


@cached
def held_strategies(study: StoredStudy) -> list[tuple[Row, Portfolio, dict[str, FloatArray]]]:
    """Each strategy's portfolio, and its exposure by month. A month in cash earns zero."""
    strategies, calendar = [], study.calendar
    for pick in _allocated(study):
        from hyperlens.analyses.allocations.strategies import LONG_ONLY, strategy_names

        settings, weights = analysis_settings(study).allocations, weights_of(study, pick)
        assert settings is not None
        forecast = forecasts_of(study, pick)
        errors, impact = has_intervals(study, pick), "cost_aware" in weights["strategy"]
        for name in strategy_names(settings, with_errors=errors, with_impact=impact):
            held, dense = weights.filter(strategy=name), np.zeros(len(forecast))
            dense[held["row"]] = held["weight"]
            by_row = {"gross": np.abs(dense), "firms": (dense != 0).astype(float)}
            monthly = {key: np.add.reduceat(v, calendar.starts[:-1]) for key, v in by_row.items()}
            largest = np.diff(np.searchsorted(held["row"].sort(), calendar.starts))
            unheld = 1 - monthly["firms"] / largest.clip(1)
            monthly["zero_share"] = unheld * (np.nan if name.startswith(LONG_ONLY) else 1)
            portfolio = study_market(study).follow(forecast, dense)
            strategies.append((pick.labels | {"strategy": name}, portfolio, monthly))
    return strategies


@table(
    "allocations",
    row_per="pick and strategy",
    columns=(
        *_STRATEGY,
        *PERFORMANCE,
        Column("best_month", Unit.RETURN, "The highest monthly return."),
        Column("firms", Unit.STATISTIC, "The mean number of firms held."),
        Column("gross", Unit.RATIO, "The mean sum of absolute weights."),
        Column(
            "zero_share", Unit.SHARE, "The median share of the largest firms that it does not hold."
        ),
        Column("cash_share", Unit.SHARE, "The share of months in which it holds nothing."),
        *ALPHA,
        *ALPHA_DETAILS,
        FACTOR_MODEL,
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def allocations(study: StoredStudy) -> Iterable[Row]:
    """How each strategy did."""

    def row(portfolio: Portfolio, monthly: dict[str, FloatArray]) -> Row:
        return (
            performance(portfolio)
            | {"best_month": portfolio.returns.max(), "firms": monthly["firms"].mean()}
            | {"gross": monthly["gross"].mean(), "zero_share": np.median(monthly["zero_share"])}
            | {"cash_share": np.mean(monthly["firms"] == 0)}
            | alpha_columns(study, portfolio)
        )

    return [key | row(portfolio, monthly) for key, portfolio, monthly in held_strategies(study)]


@table(
    "allocation_returns",
    row_per="pick, strategy and month",
    columns=(
        *_STRATEGY,
        MONTH,
        Column("return", Unit.NUMBER, "The strategy's return."),
        Column("turnover", Unit.SHARE, "The sum of its purchases and sales."),
        Column("gross", Unit.RATIO, "The sum of its absolute weights."),
        Column("zero_share", Unit.SHARE, "The share of the largest firms that it does not hold."),
        Column("firms", Unit.COUNT, "How many firms it holds."),
    ),
    needs=Needs.FORECASTS,
)
def allocation_returns(study: StoredStudy) -> Iterable[Part]:
    """Each strategy's return, turnover and exposure by month."""
    for key, portfolio, monthly in held_strategies(study):
        traded = {"return": portfolio.returns, "turnover": portfolio.turnover}
        yield key, pl.DataFrame({"month": study.calendar.months} | traded | monthly)


@table(
    "participation",
    row_per="pick, uncertainty-averse strategy, and firm in two months",
    columns=(
        *_STRATEGY,
        MONTH,
        Column("mean_variance", Unit.NUMBER, "The firm's weight in the mean-variance portfolio."),
        Column("weight", Unit.NUMBER, "Its weight in this strategy."),
    ),
    needs=Needs.FORECASTS,
    of_single_firms=True,
)
def participation(study: StoredStudy) -> Iterable[Part]:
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

    return parts()
