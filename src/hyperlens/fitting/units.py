"""The unit of fitting: a group of configurations on one training window."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from hyperlens.fitting.groups import GroupFitter
from hyperlens.models.protocol import Family, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import Files, failure, pack


@dataclass(frozen=True)
class Job:
    """One result to store: a configuration on a split."""

    config: int  # Its place in the unit's configurations.
    split: Split
    key: tuple[str, str]  # Of the configuration and of the split.


@dataclass(frozen=True)
class FitUnit:
    """A group of configurations, or a search, on one training window.

    Splits that train on the same months share it: 2010's fixed fit is 2012's validation fit.
    """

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
        """The months that it trains on."""
        return longest_training(self.jobs)

    @property
    def kind(self) -> str:
        """The family's name."""
        return self.family.name

    @property
    def uses_gpu(self) -> bool:
        """Whether the family can use a GPU."""
        return self.family.uses_gpu

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Fit and score every job, and encode the results."""
        started = time.process_time()
        fitter = GroupFitter(self.family, self.seed, matrix, workspace)
        if self.search is None:
            scored = fitter.score(self.configs, list(dict.fromkeys(job.split for job in self.jobs)))
            outcomes = [scored[job.config].outcomes[job.split] for job in self.jobs]
        else:
            outcomes = [fitter.search(self.search, job.split) for job in self.jobs]
        return pack([job.key for job in self.jobs], outcomes, time.process_time() - started)

    def failed(self, message: str) -> Files:
        """The files which record that every job failed."""
        return pack([job.key for job in self.jobs], [failure(message)] * len(self.jobs), 0.0)


def longest_training(jobs: Iterable[Job]) -> range:
    """The longest training window of these jobs. They differ only for an online family."""
    return max((job.split.train for job in jobs), key=len)
