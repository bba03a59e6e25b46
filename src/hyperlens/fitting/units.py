"""The unit of fitting: a group of configurations on one training window."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

from hyperlens.fitting.groups import GroupFitter
from hyperlens.models.gpu import library_of
from hyperlens.models.protocol import Family, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import DEVICE, Files, failure, pack

_WORTH_SPLITTING = 0.85  # The longer half's share of the time, at most.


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
    rows: int  # To train on.
    width: int
    cost: float
    stays_on_gpu = False

    @property
    def train(self) -> range:
        """The months that it trains on."""
        return longest_training(self.jobs)

    @property
    def kind(self) -> str:
        """The family's name."""
        return self.family.name

    @property
    def gpu_library(self) -> str | None:
        """The library with which the family would use a GPU."""
        return library_of(self.family)

    def halves(self) -> "list[FitUnit]":
        """The best split of its configurations by one hyperparameter's values, if it saves time."""
        if not self.family.divisible or len(self.configs) < 2:
            return []
        splits = (self._split_by(name) for name in self.configs[0])
        best = min(filter(None, splits), key=lambda parts: max(part.cost for part in parts))
        return best if max(part.cost for part in best) <= _WORTH_SPLITTING * self.cost else []

    def _split_by(self, name: str) -> "list[FitUnit]":
        by_value: dict[object, list[int]] = {}
        for index, config in enumerate(self.configs):
            by_value.setdefault(config[name], []).append(index)
        if len(by_value) < 2:
            return []
        sides: list[list[int]] = [[], []]
        for indices in sorted(by_value.values(), key=self._fitting_cost, reverse=True):
            min(sides, key=lambda side: (bool(side), self._fitting_cost(side))).extend(indices)
        return [self._part(sorted(side)) for side in sides]

    def _fitting_cost(self, indices: Iterable[int]) -> float:
        return self.family.cost([self.configs[index] for index in indices], self.rows, self.width)

    def _part(self, indices: list[int]) -> "FitUnit":
        place = {index: at for at, index in enumerate(indices)}
        jobs = tuple(replace(j, config=place[j.config]) for j in self.jobs if j.config in place)
        scoring = self.cost - self._fitting_cost(range(len(self.configs)))
        cost = self._fitting_cost(indices) + scoring * len(jobs) / len(self.jobs)
        return replace(self, configs=tuple(self.configs[i] for i in indices), jobs=jobs, cost=cost)

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Fit and score every job, and encode the results."""
        started = time.process_time()
        fitter = GroupFitter(self.family, self.seed, matrix, workspace)
        if self.search is None:
            scored = fitter.score(self.configs, list(dict.fromkeys(job.split for job in self.jobs)))
            outcomes = [scored[job.config].outcomes[job.split] for job in self.jobs]
        else:
            outcomes = [fitter.search(self.search, job.split) for job in self.jobs]
        if workspace.device != "cpu":
            for outcome in outcomes:
                outcome.details[DEVICE] = workspace.device
        return pack([job.key for job in self.jobs], outcomes, time.process_time() - started)

    def failed(self, message: str) -> Files:
        """The files which record that every job failed."""
        return pack([job.key for job in self.jobs], [failure(message)] * len(self.jobs), 0.0)


def longest_training(jobs: Iterable[Job]) -> range:
    """The longest training window of these jobs. They differ only for an online family."""
    return max((job.split.train for job in jobs), key=len)
