"""The task of fitting: a group of configurations on one training window."""

import json
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hyperlens.fitting.columns import Columns
from hyperlens.fitting.groups import GroupFitter
from hyperlens.fitting.searches import KnownTrials, SplitSearch
from hyperlens.fitting.software import software_of
from hyperlens.models.gpu import library_of
from hyperlens.models.protocol import Family, Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.schedule import Split
from hyperlens.spec.design import Training
from hyperlens.spec.hyperparameters import Config
from hyperlens.spec.space import SearchSpec
from hyperlens.store.fits import DEVICE, Files, Outcome, failure, pack

_WORTH_SPLITTING = 0.85  # The longer half's share of the time, at most.


@dataclass(frozen=True)
class Job:
    """One result to store: a configuration on a split."""

    config: int  # Its place in the task's configurations.
    split: Split
    key: tuple[str, str]  # Of the configuration and of the split.
    columns: Columns = None  # Among the task's, if its jobs are of several sets of features.

    @property
    def sample(self) -> tuple[Columns, Training]:
        """What tells its sample from those of the task's other jobs."""
        return self.columns, self.split.training


@dataclass(frozen=True)
class FitTask:
    """A group of configurations, or a search, on one training window.

    Splits that train on the same months share it: 2010's fixed fit is 2012's validation fit. For
    trees so do all targets, and for some families all sets of features. They are fitted in turn.
    """

    family: Family
    columns: Columns
    seed: int
    configs: tuple[Config, ...]
    search: SearchSpec | None
    jobs: tuple[Job, ...]
    models: frozenset[str]
    rows: int  # To train on.
    width: int
    cost: float
    mse_only: bool = False  # Whether validation may skip the other criteria.
    is_preview: bool = False  # Whether it is of the balanced part of a grid that is fitted first.
    # Of a search that workers share: how the proposals of its parts did, and their CPU time.
    known_trials: KnownTrials = field(default_factory=dict, compare=False)
    earlier_seconds: float = 0.0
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

    def halves(self) -> "list[FitTask]":
        """The best split of its jobs by sample or by a hyperparameter, if it saves time."""
        if not self.family.divisible or self.search is not None:
            return []
        ways: list[list[object]] = [[job.sample for job in self.jobs]]
        ways += [[self.configs[job.config][name] for job in self.jobs] for name in self.configs[0]]
        splits = filter(None, map(self._split_by, ways))
        best = min(splits, key=lambda parts: max(part.cost for part in parts), default=[])
        return best if all(part.cost <= _WORTH_SPLITTING * self.cost for part in best) else []

    def _split_by(self, values: Sequence[object]) -> "list[FitTask]":
        by_value: dict[object, list[Job]] = {}
        for job, value in zip(self.jobs, values, strict=True):
            by_value.setdefault(value, []).append(job)
        if len(by_value) < 2:
            return []
        sides: list[list[Job]] = [[], []]
        for jobs in sorted(by_value.values(), key=self.fitting_cost, reverse=True):
            min(sides, key=lambda side: (bool(side), self.fitting_cost(side))).extend(jobs)
        return [self.part(side) for side in sides]

    def fitting_cost(self, jobs: Iterable[Job]) -> float:
        """Rough seconds to fit what these jobs of a grid need, without scoring them."""
        shared = self.family.cost([], self.rows, self.width)
        once = shared
        for some in _by_sample(jobs):
            group, width = [self.configs[i] for i in _configs_of(some)], self._width_of(some[0])
            once += self.family.cost(group, self.rows, width) - self.family.cost(
                [], self.rows, width
            )
        return once * max(self.jobs[0].split.folds, 1)

    def _width_of(self, job: Job) -> int:
        return self.width if job.columns is None else len(job.columns)

    def part(self, jobs: list[Job]) -> "FitTask":
        """The task of some of a grid's jobs."""
        place = {index: at for at, index in enumerate(_configs_of(jobs))}
        scoring = (self.cost - self.fitting_cost(self.jobs)) * len(jobs) / len(self.jobs)
        return replace(
            self,
            configs=tuple(self.configs[index] for index in place),
            jobs=tuple(replace(job, config=place[job.config]) for job in jobs),
            cost=self.fitting_cost(jobs) + scoring,
        )

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Fit and score every job, and encode the results."""
        started = time.process_time()
        by_job: dict[Job, Outcome] = {}
        for jobs in _by_sample(self.jobs):
            own = matrix.select(jobs[0].columns)
            fitter = GroupFitter(self.family, self.seed, own, workspace, self.mse_only)
            if self.search is not None:
                for job in jobs:
                    by_job[job] = SplitSearch(
                        fitter, self.search, job.split, self.known_trials
                    ).run()
                continue
            indices, splits = _configs_of(jobs), list(dict.fromkeys(job.split for job in jobs))
            scored = fitter.score([self.configs[index] for index in indices], splits)
            by_config = {index: s.outcomes for index, s in zip(indices, scored, strict=True)}
            by_job |= {job: by_config[job.config][job.split] for job in jobs}
        outcomes = [by_job[job] for job in self.jobs]
        software = software_of(
            self.family, self._values(), is_search=self.search is not None, device=workspace.device
        )
        described = json.dumps(software)
        for outcome in outcomes:
            outcome.software = described
            if workspace.device != "cpu":
                outcome.details[DEVICE] = workspace.device
        seconds = self.earlier_seconds + time.process_time() - started
        return pack([job.key for job in self.jobs], outcomes, seconds)

    def _values(self) -> dict[str, Sequence[Any]]:
        """Each hyperparameter's values among its configurations, or a search's choices."""
        values: dict[str, Sequence[Any]] = {
            name: [config[name] for config in self.configs] for name in self.configs[0]
        }
        space = {} if self.search is None else self.search.space
        return values | {name: some for name, some in space.items() if isinstance(some, Sequence)}

    def failed(self, message: str) -> Files:
        """The files which record that every job failed."""
        return pack([job.key for job in self.jobs], [failure(message)] * len(self.jobs), 0.0)


def _by_sample(jobs: Iterable[Job]) -> list[list[Job]]:
    """The jobs of each sample. The widest come first, since the others can reuse their work."""
    groups: dict[tuple[Columns, Training], list[Job]] = {}
    for job in jobs:
        groups.setdefault(job.sample, []).append(job)

    def order(some: list[Job]) -> tuple[float, tuple[int, ...]]:
        columns = some[0].columns
        return (-math.inf, ()) if columns is None else (-len(columns), columns)

    return sorted(groups.values(), key=order)


def _configs_of(jobs: Iterable[Job]) -> list[int]:
    return sorted({job.config for job in jobs})


def longest_training(jobs: Iterable[Job]) -> range:
    """The longest training window of these jobs. They differ only for an online family."""
    return max((job.split.train for job in jobs), key=len)
