"""K-fold validation: each block of the validation months is judged by a fit that left it out.

Such a fit may learn from later blocks, but all of them lie before the refit.
"""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import derive_seed
from hyperlens.fitting.labels import Labeller, purged
from hyperlens.fitting.walk import Walk
from hyperlens.models.protocol import Family, Fit, Predictor, Sample, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config


def fold_sample(family: Family, split: Split, block: range, matrix: Matrix, seed: int) -> Sample:
    """What a family may learn from with this block left out. No training label reaches into it."""
    width, horizon = matrix.width_before(split.refit), split.training.horizon
    before = purged(range(split.train.start, block.start), horizon)
    after = purged(range(block.stop, split.refit), horizon)
    labeller = Labeller(matrix, split.training)
    train = labeller.to_train_around(before, after, width)
    return Sample(
        train,
        labeller.to_stop_on(block if family.stops_early else block[:0], width),
        matrix.names[:width],
        width - matrix.characteristics,
        derive_seed(seed, split.train.start, split.refit, block.start),
        split.training,
        labeller.offset,
        gap=range(before.stop, after.start),
    )


class FoldedWalk(Walk):
    """The fits of all folds as one.

    A validation month is forecast by the fit that left it out, and a later month by their mean.
    """

    def __init__(self, walks: Mapping[range, Walk], refit: int) -> None:
        self._walks, self._refit = walks, refit
        self._in_use = list(walks.values())
        first, fits = self._in_use[0], [walk.fit for walk in self._in_use]
        self.matrix, self.training, self.known_before = first.matrix, first.training, refit
        notes = zip(*(fit.notes or () for fit in fits), strict=True)
        shares = [fit.frequencies for fit in fits if fit.frequencies is not None]
        self.fit = Fit(
            self._mean_of("predict"),
            [{name: fmean(note[name] for note in same) for name in same[0]} for same in notes],
            predict_variance=first.fit.predict_variance and self._mean_of("predict_variance"),
            frequencies=np.mean(shares, axis=0) if shares else None,
            implementations=first.fit.implementations,
            is_relative=first.fit.is_relative,
        )

    def _mean_of(self, output: str) -> Predictor:
        return lambda features: np.mean(
            [getattr(walk.fit, output)(features) for walk in self._in_use], axis=0
        )

    def features(self, month: range) -> Float32Array:
        """A month's features. They are for the fits that have not seen its returns."""
        self._in_use = [
            walk
            for block, walk in self._walks.items()
            if month.start in block or month.start >= self._refit
        ]
        return self._in_use[0].features(month)


def fit_folds(
    family: Family,
    configs: Sequence[Config],
    split: Split,
    matrix: Matrix,
    seed: int,
    workspace: Workspace,
) -> tuple[Walk, Sample]:
    """Fit a group for each block that has rows. Gives their walk, and the last one's sample."""
    walks = {}
    for block in filter(matrix.count, split.blocks):
        sample = fold_sample(family, split, block, matrix, seed)
        walks[block] = Walk(family.fit(configs, sample, workspace, None), sample, matrix)
    return FoldedWalk(walks, split.refit), sample
