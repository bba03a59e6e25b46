"""Features made from past returns. A formula is handed the months before, and no others."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray

LOOKBACK_MONTHS = 36


@dataclass(frozen=True)
class PastReturns:
    """The 36 months before the month being forecast, oldest first; NaN where there is none."""

    returns: FloatArray  # (months, firms)
    market: FloatArray  # (months,)
    industries: IntArray  # (firms,), -1 where missing

    def lags(self, oldest: int, newest: int) -> FloatArray:
        """The returns of months t-oldest to t-newest, shaped (months, firms)."""
        return self.returns[LOOKBACK_MONTHS - oldest : LOOKBACK_MONTHS - newest + 1]


def _months_observed(window: FloatArray) -> FloatArray:
    """Months observed, or NaN if under two thirds of the window: it spreads to the result."""
    count = np.count_nonzero(~np.isnan(window), axis=0)
    return np.where(3 * count >= 2 * len(window), count, np.nan)


def _if_covered(window: FloatArray, values: FloatArray) -> FloatArray:
    return np.where(np.isnan(_months_observed(window)), np.nan, values)


def _compound(window: FloatArray) -> FloatArray:
    return _if_covered(window, np.nanprod(1 + window, axis=0) - 1)


def _demean(window: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's deviations from its mean (0 where missing), and its months observed."""
    count = _months_observed(window)
    deviations = window - np.nansum(window, axis=0) / count
    return np.where(np.isnan(deviations), 0.0, deviations), count


def _ratio(numerator: FloatArray, spread: FloatArray) -> FloatArray:
    """The ratio, or NaN where the spread is rounding error.

    A constant series has no skew or slope.
    """
    return numerator / np.where(spread > 1e-24, spread, np.nan)


def _volatility(past: PastReturns) -> FloatArray:
    deviations, count = _demean(past.lags(12, 1))
    volatility: FloatArray = np.sqrt((deviations**2).sum(axis=0) / (count - 1))
    return volatility


def _skew(past: PastReturns) -> FloatArray:
    deviations, count = _demean(past.returns)
    squares = deviations * deviations
    biased_skew = _ratio(
        (squares * deviations).sum(axis=0) / count, (squares.sum(axis=0) / count) ** 1.5
    )
    return biased_skew * np.sqrt(count * (count - 1)) / (count - 2)


def _beta(past: PastReturns) -> FloatArray:
    firm, _ = _demean(past.returns)
    market, _ = _demean(np.where(np.isnan(past.returns), np.nan, past.market[:, None]))
    return _ratio((firm * market).sum(axis=0), (market**2).sum(axis=0))


def _industry_momentum(past: PastReturns) -> FloatArray:
    momentum = _compound(past.lags(12, 2))
    is_known = ~np.isnan(momentum) & (past.industries >= 0)
    # One slot more than there are industries: it stays empty, and -1 indexes it.
    slots = int(past.industries.max()) + 2
    totals = np.bincount(past.industries[is_known], momentum[is_known], slots).astype(float)
    counts = np.bincount(past.industries[is_known], minlength=slots).astype(float)
    return _ratio(totals, counts)[past.industries]


FORMULAS: dict[str, Callable[[PastReturns], FloatArray]] = {
    "mom1m": lambda past: past.lags(1, 1)[0],
    "mom6m": lambda past: _compound(past.lags(6, 2)),
    "mom12m": lambda past: _compound(past.lags(12, 2)),
    "mom36m": lambda past: _compound(past.lags(36, 13)),
    "chmom": lambda past: _compound(past.lags(6, 1)) - _compound(past.lags(12, 7)),
    "season": lambda past: past.lags(12, 12)[0],
    "retvol12": _volatility,
    "maxret12": lambda past: _if_covered(past.lags(12, 1), np.fmax.reduce(past.lags(12, 1))),
    "skew36": _skew,
    "beta36": _beta,
    "indmom": _industry_momentum,
}


def _means_by_month(returns: FloatArray) -> FloatArray:
    """Summed in firm order over the month's own rows, so later entrants change no digit."""
    known_returns = (month[~np.isnan(month)] for month in returns)
    return np.array([month.mean() if len(month) else np.nan for month in known_returns])


class ReturnHistory:
    """Every known return by calendar month and firm, also those of rows that were dropped."""

    def __init__(
        self, firms: IntArray, months: IntArray, returns: FloatArray, count: int = 0
    ) -> None:
        """`count` firms at least can be asked for, also if the last of them have no return yet."""
        self._first_month = int(months.min()) - LOOKBACK_MONTHS
        self._returns = np.full(
            (int(months.max()) - self._first_month + 1, max(int(firms.max()) + 1, count)), np.nan
        )
        self._returns[months - self._first_month, firms] = returns
        self.market = _means_by_month(self._returns)

    def with_market(self, firms: IntArray, months: IntArray) -> "ReturnHistory":
        """The same history, in which the returns of these firm-months alone are the market."""
        is_in = np.zeros(self._returns.shape, bool)
        is_in[months - self._first_month, firms] = True
        other = copy.copy(self)
        other.market = _means_by_month(np.where(is_in, self._returns, np.nan))
        return other

    def derive(
        self, names: Sequence[str], month: int, firms: IntArray, industries: IntArray
    ) -> list[FloatArray]:
        """The named features of these firms, from the months before `month` only."""
        window = slice(month - self._first_month - LOOKBACK_MONTHS, month - self._first_month)
        past = PastReturns(self._returns[window][:, firms], self.market[window], industries)
        return [FORMULAS[name](past) for name in names]
