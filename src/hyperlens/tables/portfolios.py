"""What trading on the validated forecasts would have earned."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.common.machine import query_threads
from hyperlens.evaluation.accuracy import sharpe_gap
from hyperlens.evaluation.bootstrap import stationary_weights
from hyperlens.evaluation.monotonic import monotonic_relation
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.sorts import SortedPortfolios, sort_portfolios
from hyperlens.spec.schema import Portfolios
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.factors import ALPHA, MORE_OF_ALPHA, alpha_columns
from hyperlens.tables.frames import (
    Row,
    Schema,
    float_columns,
    make_table,
    pick_columns,
    stack_tables,
    text_columns,
)
from hyperlens.tables.picks import Pick, ok_picks, picked_forecasts, sortable_forecasts

Sorts = list[tuple[Row, SortedPortfolios]]  # Each with the columns that name it.


def _keys(study: StoredStudy, sorts: Sorts) -> dict[str, Any]:
    remedy = {"remedy": pl.String} if sorts and "remedy" in sorts[0][0] else {}
    return pick_columns(study) | remedy | {"weighting": pl.String}


PERFORMANCE = float_columns(
    "predicted mean t sd sharpe sortino skew kurtosis drawdown worst_month turnover net_mean "
    "net_sharpe break_even_bps sharpe_se net_sharpe_se"
)
_MONOTONIC = float_columns("mr_p mr_studentised_p mr_sharpe_p mr_sharpe_studentised_p")


def portfolio_settings(study: StoredStudy) -> Portfolios:
    """The study's section `portfolios`."""
    return Portfolios.model_validate(study.manifest.study.get("portfolios", {}))


def weightings(study: StoredStudy) -> dict[str, FloatArray]:
    """What each test row's weight is in proportion to, by the name of the weighting."""
    sizes = {"equal": np.ones(len(study.rows))}
    if "size" in study.rows:
        sizes["value"] = np.nan_to_num(study.column("size")).clip(0)
    return sizes


def portfolio_names(quantiles: int) -> list[str]:
    """The quantile portfolios from the lowest, and then the top minus the bottom."""
    return [*map(str, range(1, quantiles + 1)), "H-L"]


def sorts_on(
    study: StoredStudy, forecast: Float32Array, quantiles: int
) -> dict[str, SortedPortfolios]:
    """The quantile portfolios of a forecast of the test rows, by the name of their weighting."""
    returns, starts = study.column("return"), study.calendar.starts
    return {
        name: sort_portfolios(forecast, returns, sizes, study.firms, starts, quantiles)
        for name, sizes in weightings(study).items()
    }


@cached
def single_sorts(study: StoredStudy, quantiles: int) -> Sorts:
    """The quantile portfolios of each pick and weighting."""
    distinct = {pick.fits: pick for pick in ok_picks(study)}  # Picks often rest on the same fits.
    picked_forecasts(study)  # Read once, before the threads ask for them.

    def sorts(pick: Pick) -> dict[str, SortedPortfolios]:
        return sorts_on(study, sortable_forecasts(study, pick), quantiles)

    with query_threads() as pool:
        by_fits = dict(zip(distinct, pool.map(sorts, distinct.values()), strict=True))
    return [
        (pick.labels | {"weighting": name}, sort)
        for pick in ok_picks(study)
        for name, sort in by_fits[pick.fits].items()
    ]


def _monotonic(returns: FloatArray, seed: int) -> Row:
    returns = returns[:, ~np.isnan(returns).any(axis=0)]
    if returns.shape[1] < 2:
        return {}
    weights = np.vstack(
        [
            np.full(returns.shape[1], 1 / returns.shape[1]),
            stationary_weights(returns.shape[1], seed),
        ]
    )
    means = weights @ returns.T
    with np.errstate(all="ignore"):
        sharpes = means / np.sqrt(weights @ (returns**2).T - means**2)
        tested = (
            *monotonic_relation(means[0], means[1:]),
            *monotonic_relation(sharpes[0], sharpes[1:]),
        )
    return dict(zip(_MONOTONIC, tested, strict=True))


def _top_against_bottom(top: FloatArray, bottom: FloatArray) -> Row:
    gap, error = sharpe_gap(top, bottom)
    p = math.erfc(abs(gap / error) / math.sqrt(2)) if error > 0 else np.nan
    return {"sharpe_gap": gap, "sharpe_gap_se": error, "sharpe_gap_p": p}


@cached
def portfolios(study: StoredStudy, chosen: Portfolios | None = None) -> pl.DataFrame:
    """How each pick's quantile portfolios did, under the study's settings or others."""
    settings = chosen or portfolio_settings(study)
    return performance_table(study, single_sorts(study, settings.quantiles), settings)


def performance_table(study: StoredStudy, sorts: Sorts, settings: Portfolios) -> pl.DataFrame:
    """The rows of the table `portfolios` for these sorts."""
    names = portfolio_names(settings.quantiles)

    def rows() -> Iterator[Row]:
        for key, sort in sorts:
            for name, realised, predicted, turnover in zip(
                names, sort.realised, sort.predicted, sort.turnover, strict=True
            ):
                row = (
                    key
                    | {"portfolio": name}
                    | performance(realised, predicted, turnover, settings.cost_bps)
                )
                row |= alpha_columns(study, realised, turnover, settings.cost_bps)
                if name == "H-L":
                    row |= _monotonic(sort.realised[:-1], study.manifest.study["seed"])
                    row |= _top_against_bottom(sort.realised[-2], sort.realised[0])
                yield row

    return make_table(
        rows(),
        _keys(study, sorts)
        | {"portfolio": pl.String}
        | PERFORMANCE
        | ALPHA
        | _MONOTONIC
        | MORE_OF_ALPHA
        | float_columns("sharpe_gap sharpe_gap_se sharpe_gap_p"),
    )


@cached
def legs(study: StoredStudy) -> pl.DataFrame:
    """The monthly returns of the top and bottom portfolios and their spread, and running sums."""
    return legs_table(study, single_sorts(study, portfolio_settings(study).quantiles))


def legs_table(study: StoredStudy, sorts: Sorts, keys: Schema | None = None) -> pl.DataFrame:
    """The rows of the table `legs` for these sorts. `keys` are the columns that name them."""
    names = {"long": -2, "short": 0, "long_short": -1}

    def monthly(sort: SortedPortfolios) -> pl.DataFrame:
        returns = {name: sort.realised[place] for name, place in names.items()}
        sums = {f"cumulative_{name}": np.nancumsum(series) for name, series in returns.items()}
        return pl.DataFrame({"month": study.calendar.months} | returns | sums)

    figures = float_columns(" ".join([*names, *(f"cumulative_{name}" for name in names)]))
    columns = {**(keys or _keys(study, sorts)), "month": pl.String} | figures
    return stack_tables(((key, monthly(sort)) for key, sort in sorts), columns)


@cached
def portfolio_returns(study: StoredStudy) -> pl.DataFrame:
    """The monthly return of every quantile portfolio, and its running sum."""
    quantiles, months = portfolio_settings(study).quantiles, study.calendar.months
    sorts = single_sorts(study, quantiles) if study.has_forecasts else []
    grid = pl.DataFrame({"portfolio": portfolio_names(quantiles)[:-1]}).join(
        pl.DataFrame({"month": months}), how="cross", maintain_order="left_right"
    )

    def monthly(returns: FloatArray) -> pl.DataFrame:
        sums = np.nancumsum(returns, axis=1).ravel()
        return grid.with_columns(pl.Series("return", returns.ravel()), cumulative_return=sums)

    columns = text_columns("portfolio month") | float_columns("return cumulative_return")
    parts = ((key, monthly(sort.realised[:-1])) for key, sort in sorts)
    return stack_tables(parts, _keys(study, sorts) | columns)
