"""Features made from past returns. A formula is handed the months before, and no others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hyperlens.common.arrays import FloatArray, IntArray

_MEMORY = 36


@dataclass(frozen=True)
class Past:
    """The 36 months before the month being forecast, oldest first; NaN where there is none."""

    returns: FloatArray  # (months, firms)
    market: FloatArray  # (months,)
    industries: IntArray  # (firms,), -1 where missing

    def lags(self, oldest: int, newest: int) -> FloatArray:
        """Months t-oldest to t-newest."""
        return self.returns[_MEMORY - oldest : _MEMORY - newest + 1]


def _count(window: FloatArray) -> FloatArray:
    """Months observed, or NaN if under two thirds of the window: it spreads to the result."""
    count = np.count_nonzero(~np.isnan(window), axis=0)
    return np.where(3 * count >= 2 * len(window), count, np.nan)


def _if_covered(window: FloatArray, values: FloatArray) -> FloatArray:
    return np.where(np.isnan(_count(window)), np.nan, values)


def _compounded(window: FloatArray) -> FloatArray:
    return _if_covered(window, np.nanprod(1 + window, axis=0) - 1)


def _centred(window: FloatArray) -> tuple[FloatArray, FloatArray]:
    count = _count(window)
    centred = window - np.nansum(window, axis=0) / count
    return np.where(np.isnan(centred), 0.0, centred), count


def _ratio(top: FloatArray, spread: FloatArray) -> FloatArray:
    """Missing where the spread is rounding error: a constant series has no skew or slope."""
    return top / np.where(spread > 1e-24, spread, np.nan)


def _volatility(past: Past) -> FloatArray:
    centred, count = _centred(past.lags(12, 1))
    volatility: FloatArray = np.sqrt((centred**2).sum(axis=0) / (count - 1))
    return volatility


def _skew(past: Past) -> FloatArray:
    centred, count = _centred(past.returns)
    squares = centred * centred
    plain = _ratio((squares * centred).sum(axis=0) / count, (squares.sum(axis=0) / count) ** 1.5)
    return plain * np.sqrt(count * (count - 1)) / (count - 2)


def _beta(past: Past) -> FloatArray:
    firm, _ = _centred(past.returns)
    market, _ = _centred(np.where(np.isnan(past.returns), np.nan, past.market[:, None]))
    return _ratio((firm * market).sum(axis=0), (market**2).sum(axis=0))


def _industry_momentum(past: Past) -> FloatArray:
    momentum = _compounded(past.lags(12, 2))
    known = ~np.isnan(momentum) & (past.industries >= 0)
    # One slot more than there are industries: it stays empty, and -1 indexes it.
    slots = int(past.industries.max()) + 2
    totals = np.bincount(past.industries[known], momentum[known], slots).astype(float)
    counts = np.bincount(past.industries[known], minlength=slots).astype(float)
    return _ratio(totals, counts)[past.industries]


FORMULAS: dict[str, Callable[[Past], FloatArray]] = {
    "mom1m": lambda past: past.lags(1, 1)[0],
    "mom6m": lambda past: _compounded(past.lags(6, 2)),
    "mom12m": lambda past: _compounded(past.lags(12, 2)),
    "mom36m": lambda past: _compounded(past.lags(36, 13)),
    "chmom": lambda past: _compounded(past.lags(6, 1)) - _compounded(past.lags(12, 7)),
    "season": lambda past: past.lags(12, 12)[0],
    "retvol12": _volatility,
    "maxret12": lambda past: _if_covered(past.lags(12, 1), np.fmax.reduce(past.lags(12, 1))),
    "skew36": _skew,
    "beta36": _beta,
    "indmom": _industry_momentum,
}


class History:
    """Every known return by calendar month and firm, also those of rows that were dropped."""

    def __init__(self, firms: IntArray, months: IntArray, returns: FloatArray) -> None:
        self._first = int(months.min()) - _MEMORY
        self._returns = np.full((months.max() - self._first + 1, firms.max() + 1), np.nan)
        self._returns[months - self._first, firms] = returns
        # Summed in firm order over the month's own rows, so later entrants change no digit.
        known = (month[~np.isnan(month)] for month in self._returns)
        self._market = np.array([month.mean() if len(month) else np.nan for month in known])

    def derive(
        self, names: Sequence[str], month: int, firms: IntArray, industries: IntArray
    ) -> list[FloatArray]:
        before = slice(month - self._first - _MEMORY, month - self._first)
        past = Past(self._returns[before][:, firms], self._market[before], industries)
        return [FORMULAS[name](past) for name in names]
