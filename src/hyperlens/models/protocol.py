"""What a family is given, and what it gives back."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.digests import derive_seed
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.design import PLAIN, Training
from hyperlens.spec.hyperparameters import Config, Declaration

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Rows:
    """Read-only views of a run of months."""

    features: Float32Array
    returns: FloatArray  # What to train on. Under a design, its labels.
    months: range
    starts: IntArray  # Where each month starts in these rows, and the row count last.
    realised: FloatArray | None = None  # Under a design, each row's return of its own month.

    @property
    def month_of_row(self) -> IntArray:
        """Each row's month, as 12 times the year plus the month's number from 0."""
        return np.repeat(np.array(self.months, np.int64), np.diff(self.starts))

    def by_month(self) -> Iterator["Rows"]:
        """Each month's rows in turn, skipping months that have none."""
        for month, first, stop in zip(self.months, self.starts, self.starts[1:], strict=False):
            if stop > first:
                span, starts = slice(first, stop), np.array([0, stop - first])
                realised = None if self.realised is None else self.realised[span]
                months = range(month, month + 1)
                yield Rows(self.features[span], self.returns[span], months, starts, realised)

    def huber_threshold(self) -> float:
        """The threshold of Huber's loss: the 99.9% quantile of absolute returns."""
        return float(np.quantile(np.abs(self.returns), 0.999))


@dataclass(frozen=True)
class Sample:
    """All that a fit may learn from. Nothing of the test months is in it."""

    train: Rows
    validation: Rows  # Empty unless the family stops early.
    names: tuple[str, ...]
    dummies: int  # The last columns are 0/1, and at most one of them is 1 in a row.
    seed: int
    training: Training = PLAIN
    offset: float = 0.0  # What will be added to the forecasts: the mean that the labels lack.
    gap: range = range(0)  # Months among those of `train` that have no rows there: a fold's own.

    @property
    def row_key(self) -> Hashable:
        """A cache key for the sample's rows, whatever their features and labels."""
        return self.train.months, self.validation.months, self.gap, self.training.screen

    @property
    def feature_key(self) -> Hashable:
        """A cache key for the sample's features, whatever their labels."""
        return self.names, self.row_key

    @property
    def key(self) -> Hashable:
        """A cache key for the sample's features and labels."""
        return self.feature_key, self.training


def take_sample(matrix: Matrix, train: range, validation: range, seed: int) -> Sample:
    """The sample for these training and validation months, without later industries' dummies."""
    width = matrix.width_before(train.stop)

    def rows(months: range, returns: FloatArray) -> Rows:
        span = matrix.rows(months)
        return Rows(matrix.features[span, :width], returns[span], months, matrix.starts_in(months))

    # The seed knows the window but not the configuration, so nested models can share their draws.
    return Sample(
        rows(train, matrix.training_returns),
        rows(validation, matrix.returns),
        matrix.names[:width],
        width - matrix.characteristics,
        derive_seed(seed, train.start, train.stop),
    )


Predictor = Callable[[Float32Array], Float32Array]


@dataclass(frozen=True)
class Fit:
    """A fitted group. `predict` takes one month's features and returns (configurations, rows)."""

    predict: Predictor
    notes: Sequence[Mapping[str, float]] | None = None  # Averaged over refits into `configs`.
    validation_mse: FloatArray | None = None  # If training measured it anyway.
    # For ensembles over seeds: per configuration, its members' forecasts.
    predict_members: Callable[[Float32Array], Sequence[Float32Array]] | None = None
    predict_variance: Predictor | None = None
    # Per configuration and feature, the share of submodels that use it.
    frequencies: FloatArray | None = None
    # Is shown each month, with its returns, once that month has been forecast. `notes` may change.
    learn: Callable[[Rows], None] | None = None
    # A wild bootstrap of one configuration, from multipliers shaped (draws, clusters), each
    # training row's cluster and a number of epochs. Its forecasts are shaped (draws, rows).
    resample: Callable[[int, FloatArray, IntArray, int], Predictor] | None = None
    implementations: Sequence[str] | None = None  # Per configuration, if the family has several.
    # Of a linear fit, shaped (configurations, features + 1), the constant last.
    coefficients: FloatArray | None = None
    is_relative: bool = False  # A firm's forecast may depend on the other firms of its month.


# Told (configuration's index, round or epoch, best validation MSE so far); True means give up.
Pruner = Callable[[int, int, float], bool]


@dataclass
class Workspace:
    """A worker's hardware, and what its fits on one panel share."""

    threads: int = 1
    device: str = "cpu"
    device_share: float = 1.0
    # The whole panel's, to keep on a GPU. Never to learn from.
    features: Float32Array | None = None
    streams: bool = False  # The panel does not fit on the GPU, so its rows go there in batches.
    _kept: dict[Hashable, Any] = field(default_factory=dict)
    _latest: dict[Hashable, Any] = field(default_factory=dict)

    def kept(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        """The value cached under `key`, built on first use.

        For small things, kept as long as the worker lives.
        """
        if key not in self._kept:
            self._kept[key] = build()
        return cast(_Value, self._kept[key])

    def latest(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        """The value under `key` in a cache of one entry, built if it is not there.

        For things as large as the sample: the one before is released first.
        """
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = build()
        return cast(_Value, self._latest[key])

    def release(self) -> None:
        """Empty the cache of `latest`."""
        self._latest.clear()


# The first version of a family of ours whose name another package may have used: results that it
# stored must not be taken for ours.
OWN_VERSIONS = 1000


def _default_cost(configs: Sequence[Config], rows: int, width: int) -> float:
    return 2e-7 * len(configs) * rows * width


@dataclass(frozen=True, kw_only=True)
class Family(Declaration):
    """A model family: its hyperparameters, and a way to fit groups of configurations.

    A result must not depend on its group.
    """

    fit: Callable[[Sequence[Config], Sample, Workspace, Pruner | None], Fit]
    # Rough seconds on one core for (group, training rows, features): it orders the work.
    # An empty group costs what all groups of a window share.
    cost: Callable[[Sequence[Config], int, int], float] = _default_cost
    # Rough bytes that a fit needs beside the panel, for the same arguments.
    memory: Callable[[Sequence[Config], int, int], float] = lambda configs, rows, width: 0
    brief: Mapping[str, int] = field(default_factory=dict)  # Caps that make a fit quick to time.
    version: int = 1  # Raise it when results change, so that stored fits are not reused.
    is_linear: bool = False  # Its forecasts are a linear function of the features.
    # Its fits are all but free, so they are validated by more than the MSE only under a design.
    defers_criteria: bool = False
    stops_early: bool = False
    learns_monthly: bool = False  # Its fits have `learn`.
    uses_gpu: bool = False
    # From each hyperparameter's values, the import paths that workers need too.
    imports: Callable[[Mapping[str, Sequence[Any]]], Sequence[str]] = lambda values: ()
    shares_fits: bool = True
    divisible: bool = False  # Results are the same to the last bit in any part of a group.
    shares_sets: bool = False  # Sets of features share work, so one task fits them all.
    group_by: tuple[str, ...] = ()  # Configurations share a fit only if these are equal.
    capped_by_width: tuple[str, ...] = ()  # Cannot usefully exceed the number of features.
    proposals: int = 1  # How many configurations a search should ask for at a time.

    def fitted_on(self, train: range) -> range:
        """The months that `fit` is given.

        A family that learns monthly is shown them one by one instead, so splits that start in the
        same month share a fit: its whole path.
        """
        return train[:0] if self.learns_monthly else train

    def groups(self, configs: Sequence[Config]) -> list[list[int]]:
        """The configurations' indices, split into the groups that share a fit."""
        if not self.shares_fits:
            return [[index] for index in range(len(configs))]
        members: dict[tuple[object, ...], list[int]] = {}
        for index, config in enumerate(configs):
            shared = tuple(config.get(name, self.kind(name).default) for name in self.group_by)
            members.setdefault(shared, []).append(index)
        return list(members.values())

    def shortened(self, config: Config) -> Config:
        """The configuration with the caps of `brief` applied, so that it is quick to time."""
        return {**config, **{name: min(config[name], cap) for name, cap in self.brief.items()}}

    def capped(self, config: Config, width: int) -> Config:
        """The configuration with its `capped_by_width` values cut to the number of features."""
        return {**config, **{name: min(config[name], width) for name in self.capped_by_width}}
