"""Show a fit the months after its window, in a way that rules out look-ahead."""

from hyperlens.common.arrays import Float32Array, FloatArray
from hyperlens.models.protocol import Family, Fit, Sample, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split


def sample_for(family: Family, split: Split, matrix: Matrix, seed: int) -> Sample:
    """What a family may learn from on this split."""
    held_out = split.validation if family.stops_early else split.validation[:0]
    return take_sample(matrix, family.fitted_on(split.train), held_out, seed)


class Walk:
    """Leads a fit through the months after its window.

    A fit that learns is given a month's returns only when a later month is asked for.
    """

    def __init__(self, fit: Fit, sample: Sample, matrix: Matrix) -> None:
        self.fit, self.matrix = fit, matrix
        self.known_before = sample.train.months.stop

    def features(self, month: range) -> Float32Array:
        """A month's features: all that the fit may be shown to forecast it."""
        if month.start < self.known_before:
            raise ValueError("the fit has already seen this month's returns")
        if self.fit.learn is not None:
            for past in self.matrix.nonempty_months(range(self.known_before, month.start)):
                self.fit.learn(take_sample(self.matrix, past, past[:0], 0).train)
            self.known_before = month.start
        width = self.matrix.width_before(self.known_before)
        return self.matrix.features[self.matrix.rows(month), :width]

    def returns(self, month: range) -> FloatArray:
        """A month's returns, for scoring. They are never for the fit."""
        return self.matrix.returns[self.matrix.rows(month)]
