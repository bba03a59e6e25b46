"""Reasons to doubt a model's pick: a wrong scale, ties, or a gain that rests on very little."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from hyperlens.common.significance import ONE_SIDED_T
from hyperlens.common.text import counted, format_r2
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_error
from hyperlens.evaluation.quantiles import above_percentile
from hyperlens.portfolios.portfolio import CostRates
from hyperlens.spec.costs import DEFAULT_BPS
from hyperlens.spec.hyperparameters import EXTERNAL
from hyperlens.store.aggregates import fact
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.picks import Pick
from hyperlens.tables.forecasts.rules import (
    SMALL_FIRMS,
    has_sizes,
    portfolio_settings,
    study_market,
    study_rules,
)
from hyperlens.tables.forecasts.shown import ShownForecast, values_of
from hyperlens.tables.trading.portfolios import portfolios
from hyperlens.tables.validation.deciles import group_series, has_deciles

_LEAST_MONTHS = 36  # For one year or one month of the year to stand out.
_WELL_CALIBRATED = 0.5, 2
_MANY_TIES = 0.25  # Of a month's firms.
_FEW_ROWS = 0.001  # Of the test rows.
_LARGER_FIRMS = slice(3, None)  # Size deciles 4 to 10.
_MUCH_TRADING = 0.45  # In the smallest 30% of firms: half again as much as their number.
_LITTLE = 0.25  # Of a gain: what is left without the smallest firms.

_Warning = tuple[str, str]  # Its kind, and its text.
_Of = TypeVar("_Of")


def doubts(study: ScoredStudy, shown: ShownForecast) -> Iterator[_Warning]:
    """The warnings about the forecast that stands for a model."""
    yield from _ties(study, shown)
    if shown.path.metrics["information_t"][0] > 1:  # Otherwise there is nothing to explain.
        yield from _calibration(shown)
        yield from _few_months(study, shown)
        yield from _few_rows(study, shown)
    if shown.pick is not None:
        leaning = list(_small_firms(study, shown.pick))
        yield from leaning
        yield from _flat_costs(study, shown, leans=bool(leaning))


def _measured(
    study: ScoredStudy, measure: Callable[[StoredStudy, _Of], float], name: str, of: _Of
) -> float:
    """A number that takes firms' data, under its name. It is NaN if it is unknown."""
    return fact(study, name, lambda stored: measure(stored, of), np.nan)


def _tied_share(study: StoredStudy, shown: ShownForecast) -> float:
    forecast, calendar = values_of(study, shown), study.calendar
    varies = ~shown.path.constant[0]
    months = (rows for rows, is_it in zip(calendar.month_rows, varies, strict=True) if is_it)
    largest = np.array([np.unique(forecast[rows], return_counts=True)[1].max() for rows in months])
    shares = np.where(largest > 1, largest / calendar.benchmark.firms[varies], 0)
    return float(np.median(shares)) if len(shares) else np.nan


def _ties(study: ScoredStudy, shown: ShownForecast) -> Iterator[_Warning]:
    share = _measured(study, _tied_share, f"share of tied firms: {shown.model}", shown)
    if share >= _MANY_TIES:
        yield (
            "ties",
            f"In a typical month the pick gives {share:.0%} of the firms the same forecast, so "
            "several of its deciles hold the same firms.",
        )


def _calibration(shown: ShownForecast) -> Iterator[_Warning]:
    path, (low, high) = shown.path, _WELL_CALIBRATED
    slope, variance = path.metrics["calibration"][0], path.variance[0]
    error = newey_west_error(path.covariance[0] - slope * variance) / variance.mean()
    if low <= slope <= high or abs(slope - 1) < ONE_SIDED_T * error:
        return
    size = f"{1 / slope:.1f} times too large" if 0 < slope < 1 else f"{slope:.1f} times too small"
    if slope <= 0:
        size = "largest in the months in which they are wrong"
    remedy = " If it is a score, set unit: score." if shown.family == EXTERNAL.name else ""
    yield (
        "calibration",
        f"The pick's calibration is {slope:.2g}: the differences between its forecasts are "
        f"{size}. Use its order, and not its values as expected returns.{remedy}",
    )


def _share_in_words(share: float) -> str:
    return "all" if share >= 1 else f"{share:.0%}"


def _few_months(study: ScoredStudy, shown: ShownForecast) -> Iterator[_Warning]:
    months, monthly = study.calendar.months, shown.path.information[0]
    if len(months) < _LEAST_MONTHS:
        return
    years, year_of_month = np.unique([month[:4] for month in months], return_inverse=True)
    best = np.bincount(year_of_month, monthly).argmax()
    for kind, name, is_in in (
        ("one_year", years[best], year_of_month == best),
        ("january", "January", np.array([month.endswith("-01") for month in months])),
    ):
        if (share := monthly[is_in].sum() / monthly.sum()) > max(0.5, 2 * is_in.mean()):
            yield kind, f"{name} alone gives {_share_in_words(share)} of the pick's information."


def _few(study: ScoredStudy) -> int:
    return int(np.ceil(_FEW_ROWS * study.calendar.starts[-1]))


def _share_of_few_rows(study: StoredStudy, shown: ShownForecast) -> float:
    """The largest losses count too, or fat tails alone would give a large share."""
    forecast, returns = values_of(study, shown).astype(float), study.column("return")
    parts = np.zeros(len(returns))  # Each row's part of its month's information.
    for rows, constant in zip(study.calendar.month_rows, shown.path.constant[0], strict=True):
        if not constant:
            scores = (forecast[rows] - forecast[rows].mean()) / forecast[rows].std()
            parts[rows] = scores * (returns[rows] - returns[rows].mean()) / len(scores)
    largest = np.argpartition(np.abs(parts), -_few(study))[-_few(study) :]
    return float(parts[largest].sum() / parts.sum())


def _few_rows(study: ScoredStudy, shown: ShownForecast) -> Iterator[_Warning]:
    name, count = f"share of information from few rows: {shown.model}", _few(study)
    if (share := _measured(study, _share_of_few_rows, name, shown)) > 0.5:
        yield (
            "few_rows",
            f"The {counted(count, 'firm-month')} with the largest gains or losses, one in a "
            f"thousand, give {_share_in_words(share)} of the pick's information. Check their "
            "returns.",
        )


def _among_larger_firms(study: StoredStudy, pick: Pick) -> float:
    """The pick's R² from selection without the smallest firms; NaN if there are no deciles."""
    if not has_deciles(study, "size"):
        return np.nan
    return float(group_series(study, pick, "size", _LARGER_FIRMS)["r2_from_selection"].mean())


def _small_firms(study: ScoredStudy, pick: Pick) -> Iterator[_Warning]:
    overall = pick.path.metrics["r2_from_selection"][0]
    if pick.path.metrics["dm_selection"][0] > 1:
        name = f"R2 from selection among larger firms: {pick.name}"
        larger = _measured(study, _among_larger_firms, name, pick)
        if larger < _LITTLE * overall:
            yield (
                "small_firms",
                f"The pick's R² from selection is {format_r2(overall)}, but {format_r2(larger)} "
                "without the smallest 30% of firms.",
            )
            return
    spreads = portfolios(study).filter(portfolio="H-L", **pick.labels).drop_nulls(["t", "sharpe"])
    if len(spreads) == 2:
        equal, value = spreads.iter_rows(named=True)
        if equal["t"] > 2 and value["sharpe"] < _LITTLE * equal["sharpe"]:
            yield (
                "small_firms",
                f"The pick's Sharpe ratio of {equal['sharpe']:.2f} is from small firms: "
                f"value-weighted it is {value['sharpe']:z.2f}.",
            )


def _small_firms_share(study: StoredStudy, shown: ShownForecast) -> float:
    """The share of the first rule's trading that is in small firms; NaN if it earns nothing."""
    # At a cost of 1 in small firms and of 0 elsewhere, the cost is the turnover in those.
    market, rates = study_market(study), np.zeros((len(study.rows), 3))
    rates[:, 0] = ~above_percentile(
        study.column("size"), market.starts, SMALL_FIRMS, study.countries
    )
    marked = market.with_rates(CostRates(by_row=rates))
    (portfolio,) = marked.trade(values_of(study, shown), study_rules(study)[:1])
    held = portfolio.over(np.isfinite(portfolio.turnover))
    if len(held.returns) < 2 or not diebold_mariano(held.returns) > 1 or not held.turnover.any():
        return np.nan
    return float(held.trading_cost.sum() / held.turnover.sum())


def _flat_costs(study: ScoredStudy, shown: ShownForecast, *, leans: bool) -> Iterator[_Warning]:
    """`leans` says that the pick's gain is from small firms, however much of them it trades."""
    settings = portfolio_settings(study)
    if settings.cost_bps != DEFAULT_BPS or settings.impact or not has_sizes(study):
        return
    name = f"share of trading in small firms: {shown.model}"
    share = _measured(study, _small_firms_share, name, shown)
    if share > _MUCH_TRADING or (leans and share > 0):
        yield (
            "flat_costs",
            f"Net figures charge every firm the default {DEFAULT_BPS:g} basis points, but the "
            f"result leans on the smallest {SMALL_FIRMS}% of firms, which cost far more. They are "
            f"{share:.0%} of the pick's trading. Set portfolios.cost_bps, such as "
            "{by_size: [150, 60, 25, 10, 5]}.",
        )
