"""The units of work: a group of configurations on one training window, or an analysis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from hyperlens.models.protocol import Family, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import Files, failure, pack, pack_failed_analyses


@dataclass(frozen=True)
class Job:
    """One result to store."""

    config: int  # Its place in the unit's configurations.
    split: Split
    key: tuple[str, str]  # Of the configuration and of the split.


@dataclass(frozen=True)
class Unit:
    """Splits that train on the same months share it: 2010's fixed fit is 2012's validation fit."""

    family: Family
    columns: tuple[int, ...] | None
    seed: int
    configs: tuple[Config, ...]
    search: SearchSpec | None
    jobs: tuple[Job, ...]
    models: frozenset[str]
    width: int
    cost: float

    @property
    def train(self) -> range:
        return longest_training(self.jobs)

    @property
    def kind(self) -> str:
        return self.family.name

    @property
    def uses_gpu(self) -> bool:
        return self.family.uses_gpu

    def failed(self, message: str) -> Files:
        return pack([job.key for job in self.jobs], [failure(message)] * len(self.jobs), 0.0)


def longest_training(jobs: Iterable[Job]) -> range:
    return max((job.split.train for job in jobs), key=len)


@dataclass(frozen=True)
class Analysis:
    kind: str
    keys: tuple[str, ...]
    compute: Callable[[Matrix, Workspace], Iterable[pl.DataFrame]]  # A frame per key.
    cost: float
    columns: tuple[int, ...] | None = None
    uses_gpu: bool = False

    def failed(self, message: str) -> Files:
        return pack_failed_analyses(self.keys, message)


Work = Unit | Analysis
