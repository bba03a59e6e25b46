"""What a design trains on: returns over a horizon, of the larger firms, made into a target."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from hyperlens.common.arrays import BoolArray, FloatArray, IntArray, kernel
from hyperlens.evaluation.quantiles import above_percentile
from hyperlens.models.protocol import Rows, Sample
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.design import Training


def purged(months: range, horizon: int) -> range:
    """Those of these months whose labels end within them."""
    return months[: max(len(months) - horizon + 1, 0)]


def kept_rows(matrix: Matrix, months: range, training: Training) -> BoolArray | slice:
    """The rows of these months that `train_above` and `train_on` leave."""
    if not any(training.screen):
        return slice(None)
    rows, kept = matrix.rows(months), np.ones(matrix.count(months), bool)
    countries = None if matrix.countries is None else matrix.countries[rows]
    if training.train_above:
        assert matrix.sizes is not None
        sizes, starts = matrix.sizes[rows], matrix.starts_in(months)
        kept &= above_percentile(sizes, starts, training.train_above, countries)
    if training.train_on is not None:
        kept &= countries == matrix.country_names.index(training.train_on)
    return kept


def with_labels(sample: Sample, matrix: Matrix, training: Training) -> Sample:
    """A plain sample as a design trains on it.

    No training label reaches into the validation months, and no validation label beyond them.
    """
    labeller, train, validation = Labeller(matrix, training), sample.train, sample.validation
    train = labeller.to_train_on(purged(train.months, training.horizon), len(sample.names))
    validation = labeller.to_stop_on(validation.months, len(sample.names))
    return replace(
        sample, train=train, validation=validation, training=training, offset=labeller.offset
    )


@dataclass
class Labeller:
    """Labels rows. Its scale and offset are those of all that it has given out to train on."""

    matrix: Matrix
    training: Training
    _deviations: list[float] = field(default_factory=list)  # Across firms, by month.
    _total: float = 0.0
    _count: int = 0

    @property
    def offset(self) -> float:
        """The pooled mean of the untransformed labels, if the target has lost it."""
        return 0.0 if self.training.target == "return" else self._total / max(self._count, 1)

    def to_train_on(self, months: range, width: int) -> Rows:
        """These months' rows with whole labels. The caller must know that all have ended."""
        return self._take_in(self._whole_rows(months, width))

    def to_train_around(self, before: range, after: range, width: int) -> Rows:
        """As `to_train_on`, for two runs of months. Those between them have no rows."""
        first, second = self._whole_rows(before, width), self._whole_rows(after, width)
        between = np.full(after.start - before.stop, first.starts[-1])
        starts = np.concatenate([first.starts[:-1], between, first.starts[-1] + second.starts])
        features, labels, realised = (
            np.concatenate([getattr(first, name), getattr(second, name)])
            for name in ("features", "returns", "realised")
        )
        features.flags.writeable = realised.flags.writeable = False
        months = range(before.start, after.stop)
        return self._take_in(Rows(features, labels, months, starts, realised))

    def _whole_rows(self, months: range, width: int) -> Rows:
        seen_before = months.stop + (self.training.horizon - 1 if months else 0)
        return self._rows(months, width, self.matrix.training_returns, seen_before)

    def _take_in(self, rows: Rows) -> Rows:
        self._deviations += [month.returns.std() for month in rows.by_month()]
        self._total, self._count = self._total + rows.returns.sum(), self._count + len(rows.returns)
        return self._as_target(rows)

    def to_stop_on(self, months: range, width: int) -> Rows:
        """These months' rows, with labels that stop at the last of them."""
        return self._as_target(self._rows(months, width, self.matrix.returns, months.stop))

    def _rows(self, months: range, width: int, returns: FloatArray, seen_before: int) -> Rows:
        matrix, horizon, span = self.matrix, self.training.horizon, self.matrix.rows(months)
        labels, starts = returns[span], matrix.starts_in(months)
        if horizon > 1 and len(labels):
            seen = range(months.start, seen_before)
            later, firms = returns[matrix.rows(seen)], matrix.firms_in(seen).copy()
            labels = _mean_ahead(later, firms, matrix.starts_in(seen), len(months), horizon)
        kept = kept_rows(matrix, months, self.training)
        if not isinstance(kept, slice):
            starts = np.append(0, np.cumsum(kept))[starts]
        features, realised = matrix.features[span, :width][kept], returns[span][kept]
        features.flags.writeable = realised.flags.writeable = False
        return Rows(features, labels[kept], months, starts, realised)

    def _as_target(self, rows: Rows) -> Rows:
        target, labels = self.training.target, rows.returns.copy()
        scale = float(np.mean(self._deviations or 0))
        for first, stop in itertools.pairwise(np.unique(rows.starts) if target != "return" else ()):
            month = labels[first:stop]
            # Means over a horizon that differ only by rounding are ties.
            values = pl.Series(month.round(14)).rank().to_numpy() if target == "rank" else month
            centred = values - values.mean() if np.ptp(values) else np.zeros(len(values))
            month[:] = centred if target == "demeaned" else scale * centred / (centred.std() or 1)
        labels.flags.writeable = False
        return replace(rows, returns=labels)


@kernel
def _mean_ahead(
    returns: FloatArray, firms: IntArray, starts: IntArray, months: int, horizon: int
) -> FloatArray:
    """For each row of the first `months`, its firm's mean return over `horizon` months from it."""
    sums, counts = np.zeros(starts[months]), np.zeros(starts[months])
    row_of = np.full(firms.max() + 1, -1)
    for month in range(months):
        for row in range(starts[month], starts[month + 1]):
            row_of[firms[row]] = row
        for later in range(starts[month], starts[min(month + horizon, len(starts) - 1)]):
            place = row_of[firms[later]]
            if place >= starts[month]:
                sums[place] += returns[later]
                counts[place] += 1
    return sums / counts
