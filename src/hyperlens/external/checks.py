"""Catch forecasts that are in the wrong unit, a month out of step, or too good to be true."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperlens.common.arrays import Array, FloatArray
from hyperlens.common.errors import log
from hyperlens.common.text import format_value
from hyperlens.evaluation.accuracy import newey_west_error
from hyperlens.evaluation.monthly import DIVERGENCE_LIMIT, rank_scores
from hyperlens.external.join import SHIFTS, Joined, RowIndex
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.notices import warn
from hyperlens.spec.document import Document, Place
from hyperlens.spec.schema import ForecastFile

# Typical forecasts as a share of typical returns. Good models have 0.05 to 0.2.
_TOO_LARGE, _LARGE, _TINY = 2, 0.5, 0.005
_BEST_RANK_IC, _BEST_TIMING = 0.25, 0.6  # Correlations beyond those of any honest model.
_CLEAR_T, _LEAST_MONTHS = 4, 6
_SAME_RETURNS = 0.9  # A correlation.
_WAY_OUT = "If they are right as they are, set check_unit: false."


@dataclass
class Checks:
    """The checks of one file's forecasts against the panel's returns."""

    joined: Joined
    file: ForecastFile
    matrix: Matrix
    index: RowIndex
    document: Document
    place: Place

    def advice(self, shift: int) -> str:
        """What to do about a file whose forecasts belong to the month `shift` after their own."""
        is_lead = self.file.timing == "lead"
        if shift > 0 and not is_lead:
            return "If a row is dated by the month in which it was made, set timing: lead."
        if shift < 0 and is_lead:
            return "If a row is dated by the month that it forecasts, remove timing: lead."
        return "Date each row by the month whose return it forecasts, and check data.timing."

    def shift_by_rows(self) -> int:
        """The shift of its months under which most of the rows that the panel lacks are found."""
        lost = {
            shift: self.joined.rows_read - count for shift, count in self.joined.matches.items()
        }
        best = min(SHIFTS, key=lost.__getitem__)
        return best if lost[best] < 0.5 * lost[0] else 0

    def check_own_returns(self) -> None:
        """Refuse a file whose own column of returns is that of another month."""
        if (own := self.joined.returns) is None:
            return
        fits = {shift: _correlation(own, self._returns(shift)) for shift in SHIFTS}
        shift = max(SHIFTS, key=fits.__getitem__)
        if shift and fits[shift] > _SAME_RETURNS > fits[0]:
            raise self.document.error(
                (*self.place, "timing"),
                f"{self.joined.name} is a month out of step: its returns are the panel's of the "
                f"month {'after' if shift > 0 else 'before'}. {self.advice(shift)} Or list that "
                "column under `exclude`.",
            )
        if 0 != fits[0] < _SAME_RETURNS:
            warn(
                "external",
                f"{self.joined.name}: its returns have a correlation of only {fits[0]:.2f} with "
                "the panel's, on which it is scored. Check that the ids mean the same firms.",
            )

    def check_unit(self) -> None:
        """Refuse forecasts that are far larger than returns, and warn of odd ones."""
        sizes = [np.nanmedian(np.abs(row)) for row in self.joined.forecasts.values]
        # Some configurations may have diverged, and others be shrunk to zero.
        size = float(np.median([size for size in sizes if size > 0] or [0]))
        usual = float(np.nanmedian(np.abs(self._returns(0))))
        finding = (
            f"{self.joined.name}: a typical forecast is {100 * size:.3g}% a month, and a typical "
            f"return {100 * usual:.3g}%."
        )
        in_percent = self.file.unit == "percent"
        advice = "" if in_percent else " If they are in percent, set unit: percent."
        advice += (
            " For ranks and scores, such as z-scores or probabilities, set unit: score. Yearly "
            "forecasts must be made into monthly ones."
        )
        if size > _TOO_LARGE * usual > 0:
            raise self.document.error((*self.place, "unit"), f"{finding}{advice} {_WAY_OUT}")
        if size > _LARGE * usual > 0:
            warn("external", finding + advice)
        elif in_percent and 0 < size < _TINY * usual:
            warn("external", f"{finding} If they are decimals, remove unit: percent.")

    def check_foresight(self) -> None:
        """Warn of forecasts that know their month's returns, or fit the next month's better."""
        now, later = self._rank_ics(0), self._rank_ics(1)
        if min(now.shape[1], later.shape[1]) < _LEAST_MONTHS:
            return None
        means, t = now.mean(axis=1), _t(now)
        best = int(np.abs(means).argmax())
        if abs(means[best]) > _BEST_RANK_IC and abs(t[best]) > _CLEAR_T:
            finding = f"a rank correlation of {means[best]:.2f} with their month's returns"
            return self._alarm(best, finding)
        timing = self._timing()
        best, months = int(timing.argmax()), now.shape[1]
        if timing[best] > max(_BEST_TIMING, np.tanh(_CLEAR_T / np.sqrt(months - 3))):
            return self._alarm(
                best, f"a correlation of {timing[best]:.2f} with the market's return"
            )
        months = min(now.shape[1], later.shape[1])
        of_now, of_later = now[:, :months].mean(axis=0), later[:, :months].mean(axis=0)
        if min(_t(np.array([of_later, of_later - of_now]))) > _CLEAR_T - 1:
            warn(
                "external",
                f"{self.joined.name} seems a month out of step: its rank correlation is "
                f"{of_now.mean():.3f} with its own month's returns, and {of_later.mean():.3f} with "
                f"the next month's. {self.advice(1)}",
            )
        return None

    def _alarm(self, config: int, finding: str) -> None:
        values = self.joined.forecasts.configs[config].items()
        whose = ", ".join(f"{name} {format_value(value, 3)}" for name, value in values)
        log.warning(
            "LEAK ALARM: the forecasts of %s%s have %s, which is too good to be true. They may be "
            "in-sample, or have seen that month. %s",
            *(self.joined.name, (f" ({whose})" if whose else ""), finding, self.advice(1)),
        )

    def _returns(self, shift: int) -> FloatArray:
        """For each row, its firm's return so many months later; NaN if there is none."""
        span = self.matrix.rows(self.joined.forecasts.months)
        rows = self.index.rows(self.index.firms[span], self.index.months[span] + shift)
        return np.where(rows >= 0, self.matrix.returns[rows], np.nan)

    @cached_property
    def _months(self) -> list[Array]:
        """Each month's rows that every configuration forecasts."""
        forecasts = self.joined.forecasts
        covered = np.flatnonzero(~np.isnan(forecasts.values).any(axis=0))
        starts = np.searchsorted(covered, self.matrix.starts_in(forecasts.months))
        return [rows for rows in np.split(covered, starts[1:-1]) if len(rows)]

    def _rank_ics(self, shift: int) -> FloatArray:
        """Shaped (configurations, months), with the returns so many months later."""
        values, returns = self.joined.forecasts.values, self._returns(shift)
        known = (rows[~np.isnan(returns[rows])] for rows in self._months)
        monthly = [
            rank_scores(values.take(rows, axis=1), returns[rows])[0]
            for rows in known
            if len(rows) > 2
        ]
        return np.nan_to_num(np.reshape(monthly, (-1, len(values))).T)

    def _timing(self) -> FloatArray:
        """Each configuration's correlation over time of its mean forecast with the mean return."""
        values, returns = self.joined.forecasts.values, self._returns(0)
        market = np.array([returns[rows].mean() for rows in self._months])
        levels = np.array([values[:, rows].mean(axis=1, dtype=float) for rows in self._months]).T
        sane = np.abs(levels).max(axis=1) <= DIVERGENCE_LIMIT
        return np.where(sane, [_correlation(level, market) for level in levels], 0.0)


def _t(monthly: FloatArray) -> FloatArray:
    """The t of each row's mean. That of a row which never varies is huge, or 0 if its mean is."""
    return np.asarray(monthly.mean(axis=1) / newey_west_error(monthly).clip(1e-12))


def _correlation(first: Array, second: Array) -> float:
    """Where both are known; 0 if either does not vary."""
    known = ~np.isnan(first + second)
    first, second = first[known], second[known]
    if len(first) < 3 or not (np.ptp(first) > 0 and np.ptp(second) > 0):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])
