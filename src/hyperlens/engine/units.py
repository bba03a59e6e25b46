"""The unit of work: a group of configurations, fitted on one training window."""

from dataclasses import dataclass

from hyperlens.models.protocol import Family
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import SearchSpec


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
        return self.jobs[0].split.train
