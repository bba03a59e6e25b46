"""The test months of a study, and where their rows and refits lie."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.evaluation.accuracy import Benchmark


@dataclass(frozen=True)
class Calendar:
    """The test months that have rows, and the refits that forecast them."""

    months: list[str]
    refits: list[str]
    refit_of_month: IntArray
    benchmark: Benchmark

    @property
    def starts(self) -> IntArray:
        """Each month's first test row, and the row count last."""
        return np.append(0, np.cumsum(self.benchmark.firms)).astype(np.int64)

    @cached_property
    def month_rows(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]

    def rows_of(self, refit: int) -> slice:
        return slice(
            *self.starts[np.searchsorted(self.refit_of_month, [refit, refit + 1])].tolist()
        )

    @property
    def last_months(self) -> IntArray:
        return np.cumsum(np.bincount(self.refit_of_month)) - 1
