"""The tasks that have not started: their size, and which device each goes to."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import TypeVar, cast

from hyperlens.engine.order import long_first
from hyperlens.fitting.shared_search import SearchPart, first_parts
from hyperlens.fitting.worker import Task
from hyperlens.store.fits import Files

_Task = TypeVar("_Task", bound=Task)

_SHORTEST_TO_SPLIT = 2.0  # Seconds. Another worker would need longer than that to start.
# The parts of a search wait for one another, and for other tasks. That costs up to half a share.
_SHARES_TO_SPLIT_A_SEARCH = 1.5


def split_for(tasks: Sequence[_Task], workers: int, total: float | None = None) -> list[_Task]:
    """The tasks, with those split that exceed one worker's share of the `total` cost."""
    share = (sum(task.cost for task in tasks) if total is None else total) / max(workers, 1)

    def pieces(task: _Task) -> list[_Task]:
        halves = task.halves() if task.cost > max(share, _SHORTEST_TO_SPLIT) else ()
        return [piece for half in halves for piece in pieces(cast(_Task, half))] or [task]

    return [piece for task in tasks for piece in pieces(task)]


def search_parts(task: Task, workers: int, total: float) -> list[Task]:
    """The first tasks of a search that so many workers should share. Otherwise none."""
    share = total / max(workers, 1)
    return first_parts(task, share) if task.cost > _SHARES_TO_SPLIT_A_SEARCH * share else []


class Backlog:
    """Hands the next task to a free CPU or GPU. `device` is the study's: auto, cpu or cuda."""

    def __init__(self, tasks: Sequence[Task], device: str) -> None:
        self.device, self.count = device, len(tasks)  # It grows when tasks are split.
        self._total, self.workers = sum(task.cost for task in tasks), 0
        self._estimated: dict[tuple[str, bool], float] = defaultdict(float)
        self._actual: dict[tuple[str, bool], float] = defaultdict(float)
        self._queue(tasks)

    def _queue(self, tasks: Sequence[Task]) -> None:
        self._for_cpus: deque[tuple[int, Task]] = deque()
        self._for_gpus: deque[tuple[int, Task]] = deque()
        for place, task in enumerate(tasks):
            for_gpu = task.gpu_library is not None and self.device != "cpu"
            (self._for_gpus if for_gpu else self._for_cpus).append((place, task))

    def __len__(self) -> int:
        return len(self._for_cpus) + len(self._for_gpus)

    @property
    def tasks(self) -> list[Task]:
        """Those that are waiting."""
        return [task for _, task in (*self._for_cpus, *self._for_gpus)]

    @property
    def wants_gpu(self) -> bool:
        """Whether a waiting task would use a GPU."""
        return bool(self._for_gpus)

    def resize(self, workers: int, gpu_slots: int = 0) -> None:
        """Split the tasks that would keep this many workers waiting for one of them."""
        if workers <= self.workers:
            return
        self.workers, pieces = workers, []
        waiting = sorted((*self._for_cpus, *self._for_gpus), key=lambda entry: entry[0])
        for _, task in waiting:
            if gpu_slots and task.gpu_library == "torch":  # A GPU is fast only on large stacks.
                pieces.append(task)
            elif parts := search_parts(task, workers, self._total):
                pieces += parts
                self.count += cast(SearchPart, parts[0]).tasks_to_come
            else:
                pieces += split_for([task], workers, self._total)
        self.count += len(pieces) - len(self)
        self._queue(long_first(pieces, self._total, workers))

    def follow_up(self, part: SearchPart, files: Files) -> None:
        """Take in a finished part of a search, and put what follows from it before all else."""
        self._for_cpus.extendleft((-1, task) for task in reversed(part.follow_ups(files)))

    def for_gpu(self) -> Task | None:
        """The next task for a GPU."""
        return self._for_gpus.popleft()[1] if self._for_gpus else None

    def for_cpu(self, gpu_slots: int) -> Task | None:
        """The next task for a CPU, while `gpu_slots` trials work on GPUs.

        CPUs that have nothing else take the cheapest of the GPUs' tasks, unless the GPUs would be
        done with all of them sooner.
        """
        if not self._for_gpus or self.device == "cuda":
            return self._for_cpus.popleft()[1] if self._for_cpus else None
        if not gpu_slots:
            queues = (queue for queue in (self._for_cpus, self._for_gpus) if queue)
            return min(queues, key=lambda queue: queue[0][0]).popleft()[1]
        if self._for_cpus:
            return self._for_cpus.popleft()[1]
        task = self._for_gpus[-1][1]
        if task.stays_on_gpu:
            return None
        on_gpus = self._seconds(task, on_gpu=True)
        for _, waiting in self._for_gpus:
            on_gpus += self._seconds(waiting, on_gpu=True) / gpu_slots
            if self._seconds(task, on_gpu=False) <= on_gpus:
                return self._for_gpus.pop()[1]
        return None

    def finish(self, task: Task, seconds: float, *, on_gpu: bool) -> None:
        """Learn a device's speed from a task that it has finished."""
        self._estimated[task.kind, on_gpu] += task.cost
        self._actual[task.kind, on_gpu] += seconds

    def _seconds(self, task: Task, *, on_gpu: bool) -> float:
        """The task's cost, corrected by how this kind has done on that device so far."""
        estimated = self._estimated[task.kind, on_gpu]
        return task.cost * (self._actual[task.kind, on_gpu] / estimated if estimated else 1)
