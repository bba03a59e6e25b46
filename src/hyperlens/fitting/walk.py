"""Show a fit the months after its window, in a way that rules out look-ahead."""

from dataclasses import replace

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.fitting.labels import Labeller, with_labels
from hyperlens.models.protocol import Family, Fit, Predictor, Sample, take_sample
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.design import PLAIN


def sample_for(family: Family, split: Split, matrix: Matrix, seed: int) -> Sample:
    """What a family may learn from on this split."""
    held_out = split.validation if family.stops_early else split.validation[:0]
    sample = take_sample(matrix, family.fitted_on(split.train), held_out, seed)
    return sample if split.training == PLAIN else with_labels(sample, matrix, split.training)


class Walk:
    """Leads a fit through the months after its window. Its `fit` forecasts a month's return.

    A fit that learns is given a month's labels only when a month after their end is asked for.
    """

    def __init__(self, fit: Fit, sample: Sample, matrix: Matrix) -> None:
        self.matrix, self.training, months = matrix, sample.training, sample.train.months
        self._labeller, self._offset = Labeller(matrix, sample.training), sample.offset
        self._unlearnt, self._width, self._gap = months.stop, len(sample.names), sample.gap
        self.known_before = months.stop + (self.training.horizon - 1 if months else 0)
        self.fit = fit if self.training == PLAIN else self._of_returns(fit)

    def _of_returns(self, fit: Fit) -> Fit:
        """The fit with the mean added to its forecasts, and without its loss on the labels."""
        members, resample = fit.predict_members, fit.resample

        def shifted(predict: Predictor) -> Predictor:
            return lambda features: predict(features) + np.float32(self._offset)

        def shifted_members(features: Float32Array) -> list[Float32Array]:
            assert members is not None
            return [forecasts + np.float32(self._offset) for forecasts in members(features)]

        def resampled(config: int, draws: FloatArray, clusters: IntArray, steps: int) -> Predictor:
            assert resample is not None
            return shifted(resample(config, draws, clusters, steps))

        return replace(
            fit,
            predict=shifted(fit.predict),
            predict_members=members and shifted_members,
            resample=resample and resampled,
            validation_mse=None,
            coefficients=None if fit.coefficients is None else self._shifted(fit.coefficients),
        )

    def _shifted(self, coefficients: FloatArray) -> FloatArray:
        return np.column_stack([coefficients[:, :-1], coefficients[:, -1] + self._offset])

    def features(self, month: range) -> Float32Array:
        """A month's features: all that the fit may be shown to forecast it."""
        if month.start < self.known_before and month.start not in self._gap:
            raise ValueError("the fit has already seen this month's returns")
        if self.fit.learn is not None:
            self.known_before = month.start
            ended = range(self._unlearnt, month.start - self.training.horizon + 1)
            for past in self.matrix.nonempty_months(ended):
                width = self.matrix.width_before(past.stop)
                rows, self._unlearnt = self._labeller.to_train_on(past, width), past.stop
                if len(rows.returns):
                    self.fit.learn(rows)
                    self._offset, self._width = self._labeller.offset, width
        return self.matrix.features[self.matrix.rows(month), : self._width]

    def returns(self, month: range) -> FloatArray:
        """A month's returns, for scoring. They are never for the fit."""
        return self.matrix.returns[self.matrix.rows(month)]
