"""The panel's numbers, laid out so that a window of months is a slice."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray


@dataclass(frozen=True)
class Matrix:
    """The features and returns of all firm-months, as read-only arrays.

    Rows are sorted by month. Columns are the characteristics, then the industry dummies.
    Dummies stand in order of first appearance, so the columns known in any month are a prefix.
    """

    features: Float32Array
    returns: FloatArray
    names: tuple[str, ...]
    months: range
    starts: IntArray  # The first row of each month, and the row count last.
    dummy_debuts: tuple[int, ...] = ()
    clipped: FloatArray | None = None  # Returns to train on; scores always use the true ones.
    firms: IntArray | None = None  # Each row's, numbered from 0. Families never see them.
    sizes: FloatArray | None = None  # Each row's, if a design screens on it. Nor do they see these.
    countries: IntArray | None = None  # Likewise, as places among `country_names`.
    country_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.features, self.returns, self.training_returns, self.starts):
            array.flags.writeable = False

    @property
    def training_returns(self) -> FloatArray:
        """The returns to train on: the clipped ones if there are any, else the true ones."""
        return self.returns if self.clipped is None else self.clipped

    @property
    def coming_month(self) -> int | None:
        """The last month, if its returns are not known yet. They are then NaN."""
        return self.months[-1] if np.isnan(self.returns[-1:]).any() else None

    @property
    def characteristics(self) -> int:
        """The number of columns that are not industry dummies."""
        return len(self.names) - len(self.dummy_debuts)

    def rows(self, months: range) -> slice:
        """The slice of rows that belong to these months."""
        first = self.months.start
        return slice(int(self.starts[months.start - first]), int(self.starts[months.stop - first]))

    def count(self, months: range) -> int:
        """The number of rows in these months."""
        rows = self.rows(months)
        return int(rows.stop - rows.start)

    def nonempty_months(self, months: range) -> list[range]:
        """Each of these months that has rows, as a range of its own."""
        single_months = (range(month, month + 1) for month in months)
        return [single_month for single_month in single_months if self.count(single_month)]

    def width_before(self, month: int) -> int:
        """The number of columns that are known before this month.

        An industry that first appears later must not shape a fit, even as a column of zeros.
        """
        return self.characteristics + sum(debut < month for debut in self.dummy_debuts)

    def select(self, columns: tuple[int, ...] | None) -> "Matrix":
        """A copy with these columns only; None is all of them, and no copy."""
        if columns is None:
            return self
        first_dummy = self.characteristics
        return replace(
            self,
            features=self.features.take(columns, axis=1),
            names=tuple(self.names[column] for column in columns),
            dummy_debuts=tuple(
                self.dummy_debuts[column - first_dummy]
                for column in columns
                if column >= first_dummy
            ),
        )

    def without_features(self) -> "Matrix":
        """A copy whose feature array has no rows, for work that needs only the returns."""
        return replace(self, features=self.features[:0].copy())

    def firms_in(self, months: range) -> IntArray:
        """The firm number of each row in these months."""
        assert self.firms is not None
        return self.firms[self.rows(months)]

    def starts_in(self, months: range) -> IntArray:
        """Where each of these months starts among their rows, and the row count last."""
        starts = self.starts[months.start - self.months.start :][: len(months) + 1]
        return np.asarray(starts - starts[0])

    def industries_in(self, months: range) -> IntArray:
        """For the rows of these months, their dummy's number from 1, or 0 if they have none."""
        dummies = self.features[self.rows(months), self.characteristics :]
        return np.asarray(dummies @ np.arange(1, dummies.shape[1] + 1, dtype=np.float32), np.int64)

    def month_of_row(self, months: range) -> IntArray:
        """For the rows of these months, the place of their month among them."""
        return np.repeat(np.arange(len(months)), np.diff(self.starts_in(months)))

    def return_history(self, months: range, firms: IntArray) -> FloatArray:
        """These firms' returns, shaped (months, firms), and NaN where a firm has no row."""
        row_firms = self.firms_in(months)
        # The firms that were not asked for all land in one more column.
        column = np.full(max(row_firms.max(initial=0), firms.max(initial=0)) + 1, len(firms))
        column[firms] = np.arange(len(firms))
        history = np.full((len(months), len(firms) + 1), np.nan)
        history[self.month_of_row(months), column[row_firms]] = self.returns[self.rows(months)]
        return history[:, :-1]

    def month_digests(self) -> dict[int, str]:
        """A fingerprint of each month that later months cannot change."""
        digests = {}
        for month in self.months:
            rows, width = self.rows(range(month, month + 1)), self.width_before(month + 1)
            sha = hashlib.sha256(repr(self.names[:width]).encode())
            sha.update(np.ascontiguousarray(self.features[rows, :width]).data)
            sha.update(self.returns[rows].data)
            if self.clipped is not None:
                sha.update(self.clipped[rows].data)
            digests[month] = sha.hexdigest()[:24]
        return digests
