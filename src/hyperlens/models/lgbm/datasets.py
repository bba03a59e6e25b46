"""A sample's rows in LightGBM's bins, which all runs and all targets on those rows share."""

from functools import cached_property
from typing import NamedTuple

import lightgbm
import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.models.protocol import Rows, Sample

GRADES = 10  # A ranking loss sees each return as its month's decile.
# Ranking a whole month takes all of its pairs, which is slow, or else attends only to its top.
LIST_ROWS = 32


class Lists(NamedTuple):
    """Each month's training rows, dealt at random into short lists."""

    order: IntArray  # The rows, one list after another.
    sizes: list[int]


def deal_lists(rows: Rows, seed: int) -> Lists:
    """Deal each month's rows into lists of nearly equal length, of at most `LIST_ROWS`."""
    order = np.lexsort((np.random.default_rng(seed).random(len(rows.returns)), rows.month_of_row))
    sizes = []
    for firms in filter(None, np.diff(rows.starts).tolist()):
        count = -(-firms // LIST_ROWS)
        sizes += [(firms + place) // count for place in range(count)]
    return Lists(order, sizes)


def monthly_deciles(rows: Rows) -> FloatArray:
    """Each row's decile of its month's labels, from 0. Ties share the decile of their mean rank."""
    ranks = (pl.Series(month.returns).rank().to_numpy() for month in rows.by_month())
    return np.concatenate([np.floor(GRADES * (month - 0.5) / len(month)) for month in ranks])


class Datasets:
    """The binned training and validation rows. They take their labels when a run starts."""

    def __init__(self, sample: Sample, threads: int) -> None:
        self._sample = sample
        # Without the filter, the same bins serve every `min_leaf`.
        self.parameters = {"feature_pre_filter": False, "seed": sample.seed, "verbosity": -1}
        self.parameters["num_threads"] = threads
        self._train = self._binned(sample.train.features, None)
        self.validation = self._binned(sample.validation.features, self._train)

    def _binned(self, features: Float32Array, like: lightgbm.Dataset | None) -> lightgbm.Dataset:
        labels = np.zeros(len(features))
        return lightgbm.Dataset(features, labels, like, params=self.parameters).construct()

    def for_regression(self, train: Rows) -> lightgbm.Dataset:
        """Return the training rows with these labels."""
        return self._train.set_label(train.returns)

    def for_ranking(self, train: Rows) -> lightgbm.Dataset:
        """Return the training rows in lists, with the deciles of these labels."""
        lists, dataset = self._listed
        return dataset.set_label(monthly_deciles(train)[lists.order])

    @cached_property
    def _listed(self) -> tuple[Lists, lightgbm.Dataset]:
        train = self._sample.train
        lists = deal_lists(train, self._sample.seed)
        return lists, self._binned(train.features[lists.order], self._train).set_group(lists.sizes)
