"""One search on several workers, which fit each round of its proposals side by side.

A search is a function of its seed and of how its proposals did. So every worker replays it from
what is known, and comes to the same proposals as one worker would alone.
"""

import math
import pickle
import time
from dataclasses import dataclass, field, replace

from hyperlens.fitting.groups import GroupFitter
from hyperlens.fitting.searches import KnownTrials, SplitSearch
from hyperlens.fitting.tasks import FitTask
from hyperlens.fitting.worker import Task
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Files

_FINDINGS = "findings"  # A part's only file. It is for the driver, and never stored.
_SHORTEST_PART = 5.0  # Seconds. The replay takes about one.


@dataclass(frozen=True)
class SearchPart:
    """A task that fits one part of one round of a search's proposals."""

    whole: FitTask  # With what the earlier rounds have found.
    round: int
    part: int
    parts: int
    # What the round's parts have found so far, and in how many seconds. They share this list.
    findings: list[tuple[KnownTrials, float]] = field(compare=False)
    stays_on_gpu = False

    @property
    def kind(self) -> str:
        """The family's name."""
        return self.whole.kind

    @property
    def cost(self) -> float:
        """Its equal share of the search's cost."""
        return self.whole.cost / (_rounds(self.whole) * self.parts)

    @property
    def columns(self) -> tuple[int, ...] | None:
        """Those of the search."""
        return self.whole.columns

    @property
    def gpu_library(self) -> None:
        """None: on a GPU, a result depends a little on its group."""
        return None

    @property
    def tasks_to_come(self) -> int:
        """How many tasks the search takes after this round, with the one that stores it."""
        return (_rounds(self.whole) - self.round - 1) * self.parts + 1

    def halves(self) -> list[Task]:
        """None."""
        return []

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Fit its proposals."""
        started, whole = time.process_time(), self.whole
        assert whole.search is not None
        fitter = GroupFitter(whole.family, whole.seed, matrix, workspace)
        search = SplitSearch(fitter, whole.search, whole.jobs[0].split, whole.known_trials)
        found = search.run_part(self.round, self.part, self.parts, whole.rows)
        return {_FINDINGS: pickle.dumps((found, time.process_time() - started))}

    def failed(self, message: str) -> Files:
        """The files which record that the whole search failed."""
        return self.whole.failed(message)

    def follow_ups(self, files: Files) -> list[Task]:
        """Take in what this part returned. If it was the round's last, return the next tasks."""
        self.findings.append(pickle.loads(files[_FINDINGS]))
        if len(self.findings) < self.parts:
            return []
        known, seconds = dict(self.whole.known_trials), self.whole.earlier_seconds
        for found, own_seconds in self.findings:
            known, seconds = known | found, seconds + own_seconds
        whole = replace(self.whole, known_trials=known, earlier_seconds=seconds)
        if self.round + 1 < _rounds(whole):
            return _round(whole, self.round + 1, self.parts)
        return [replace(whole, cost=0.0)]  # It only has to fit the winner again, and score it.


def first_parts(task: Task, longest: float) -> list[Task]:
    """The first round of a search that is shared, so that it takes about `longest` seconds.

    Any other task, and a search whose proposals come one at a time, gives none.
    """
    if not isinstance(task, FitTask) or task.search is None or len(task.jobs) > 1:
        return []
    # Proposals that differ only in their number of seeds share nets, and are pruned together.
    if not task.family.divisible or "seeds" in task.search.space:
        return []
    wanted = math.ceil(2 * task.cost / longest)  # Twice, since some proposals take far longer.
    worthwhile = int(task.cost / _rounds(task) / _SHORTEST_PART)
    parts = min(wanted, worthwhile, task.family.proposals, task.search.trials)
    return _round(task, 0, parts) if parts > 1 else []


def _rounds(task: FitTask) -> int:
    assert task.search is not None
    return math.ceil(task.search.trials / task.family.proposals)


def _round(whole: FitTask, number: int, parts: int) -> list[Task]:
    findings: list[tuple[KnownTrials, float]] = []
    return [SearchPart(whole, number, part, parts, findings) for part in range(parts)]
