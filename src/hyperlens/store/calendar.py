"""The test months of a study, and where their rows and refits lie."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray, IntArray
from hyperlens.evaluation.accuracy import Benchmark
from hyperlens.evaluation.parts import level_gain


@dataclass(frozen=True)
class Calendar:
    """The test months that have rows, and the refits that forecast them."""

    months: list[str]
    refits: list[str]
    refit_of_month: IntArray
    benchmark: Benchmark
    # By month: the pooled mean return of its refit's window, and that forecast's gain over zero.
    # These three are NaN where they were not stored.
    window_mean: FloatArray
    mean_gain: FloatArray
    mean_return: FloatArray  # Of the month's own returns.

    def with_means(self, window_means: list[float]) -> "Calendar":
        """The same months, with these pooled mean returns for the refits' windows."""
        means = np.array(window_means)[self.refit_of_month]
        return replace(self, window_mean=means, mean_gain=level_gain(means, self.mean_return))

    @cached_property
    def starts(self) -> IntArray:
        """Each month's first test row, and the row count last."""
        return np.append(0, np.cumsum(self.benchmark.firms)).astype(np.int64)

    @cached_property
    def month_rows(self) -> list[slice]:
        """Each month's test rows."""
        return [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]

    def mean_r2(self, months: slice = slice(None)) -> float | None:
        """The R² that the mean return alone has over these months, if it is known."""
        with np.errstate(all="ignore"):
            r2 = float(self.mean_gain[months].sum() / self.benchmark.mse[months].sum())
        return r2 if np.isfinite(r2) else None

    def rows_of(self, refit: int) -> slice:
        """The test rows that a refit forecasts."""
        months = np.searchsorted(self.refit_of_month, [refit, refit + 1])
        return slice(*self.starts[months].tolist())

    def months_of(self, refit: int) -> Iterator[tuple[int, slice]]:
        """Each month of a refit: its index, and its rows among those of the refit."""
        first = self.rows_of(refit).start
        for month in np.flatnonzero(self.refit_of_month == refit).tolist():
            rows = self.month_rows[month]
            yield month, slice(rows.start - first, rows.stop - first)

    @property
    def last_months(self) -> IntArray:
        """The index of each refit's last month."""
        return np.cumsum(np.bincount(self.refit_of_month)) - 1


def calendar_of(test_rows: pl.DataFrame, refits: list[str], window_means: list[float]) -> Calendar:
    """The calendar of these test rows, which are sorted by month."""
    runs = test_rows["month"].rle().struct.unnest()
    months, firms = runs["value"].to_list(), runs["len"].to_numpy().astype(np.int64)
    returns, starts = test_rows["return"].to_numpy(), np.cumsum(firms) - firms
    sums, squares = np.add.reduceat(returns, starts), np.add.reduceat(returns**2, starts)
    refit_of_month = np.searchsorted(refits, months, side="right") - 1
    zero = Benchmark(squares / firms, firms.astype(float))
    unknown = np.full(len(months), np.nan)
    calendar = Calendar(months, refits, refit_of_month, zero, unknown, unknown, sums / firms)
    return calendar.with_means(window_means) if window_means else calendar
