"""Portfolios as monthly series, in which form a replication package holds them."""

import json
from collections.abc import Callable, Iterable
from dataclasses import fields

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.spec.rules import Rule
from hyperlens.store.aggregates import SeriesGroup, subject_key
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.rules import study_market
from hyperlens.tables.forecasts.shown import ShownForecast, values_of
from hyperlens.tables.frames import Row

PORTFOLIO_SERIES = tuple(each.name for each in fields(Portfolio))
_HELD = SeriesGroup("held_portfolios", PORTFOLIO_SERIES)

#: Lists of portfolios, each with the columns that name it.
Labelled = list[tuple[Row, list[Portfolio]]]


def as_series(portfolio: Portfolio) -> FloatArray:
    """Return a portfolio's `PORTFOLIO_SERIES`. Its capital is the same in every month."""
    return np.array(np.broadcast_arrays(*(getattr(portfolio, n) for n in PORTFOLIO_SERIES)), float)


def as_portfolio(series: FloatArray) -> Portfolio:
    """Return the portfolio with these `PORTFOLIO_SERIES`."""
    returns, predicted, turnover, trading, borrowing, impact, capital = series
    return Portfolio(returns, predicted, turnover, trading, borrowing, impact, float(capital[0]))


def held_portfolio(study: ScoredStudy, forecast: ShownForecast, rule: Rule) -> Portfolio:
    """Return the portfolio of one forecast under one rule."""

    def trade(stored: StoredStudy) -> FloatArray:
        return as_series(study_market(stored).trade(values_of(stored, forecast), [rule])[0])

    return as_portfolio(_HELD.get(study, forecast.labels | vars(rule), trade))


def labelled_portfolios(
    study: ScoredStudy,
    name: str,
    compute: Callable[[StoredStudy], Iterable[tuple[Row, list[Portfolio]]]],
) -> Labelled:
    """Return what `compute` makes of the folder, by way of the group of series of this name."""

    def by_key(stored: StoredStudy) -> dict[str, FloatArray]:
        return {
            subject_key(labels | {"number": number}): as_series(portfolio)
            for labels, portfolios in compute(stored)
            for number, portfolio in enumerate(portfolios, 1)
        }

    labelled: Labelled = []
    for key, series in SeriesGroup(name, PORTFOLIO_SERIES).all(study, by_key).items():
        labels = json.loads(key)
        if labels.pop("number") == 1:
            labelled.append((labels, []))
        labelled[-1][1].append(as_portfolio(series))
    return labelled
