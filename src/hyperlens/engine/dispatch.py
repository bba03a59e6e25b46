"""Tune's searcher: it makes a trial of each task of a backlog, when a CPU or GPU is nearly free."""

import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ray import cloudpickle
from ray.tune.search import Searcher

from hyperlens.engine.backlog import Backlog
from hyperlens.engine.nodes import Demands, TrialResources, asking_for
from hyperlens.fitting.shared_search import SearchPart
from hyperlens.fitting.worker import Task

_SECONDS_BETWEEN_COUNTS = 2


class Dispatcher(Searcher):
    """Hands out tasks in order, a little ahead of free slots.

    Tune starts waiting trials in any order, so few may wait if the largest are to go first.
    """

    def __init__(self, backlog: Backlog, demands: Demands, places: dict[int, int]) -> None:
        """`places` has, by `id`, each task's place in the list that workers are given."""
        super().__init__(metric="time_this_iter_s", mode="min")
        self.backlog, self._demands, self._places = backlog, demands, places
        self.tasks: dict[str, Task] = {}  # By trial, until they are delivered.
        self.started: set[str] = set()
        self.asking = ExitStack()
        self._kind_of: dict[str, TrialResources] = {}
        self._cpu_slots = self._gpu_slots = 0
        self._counted, self._has_asked = -float("inf"), False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as an empty searcher. Tune saves it for a restore that is never asked of it."""
        return Searcher, ()

    def suggest(self, trial_id: str) -> Any:
        """The next trial's configuration; None if it is too early for one."""
        if not self.backlog:
            self.asking.close()
            may_follow = any(isinstance(self.tasks.get(each), SearchPart) for each in self._kind_of)
            return None if may_follow else Searcher.FINISHED
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._count_slots()
        out = Counter(self._kind_of.values())
        for kind, limit in self._limits(out):
            if out[kind] >= limit:
                continue
            task = self.backlog.for_gpu() if kind.gpus else self.backlog.for_cpu(self._gpu_slots)
            if task is not None:
                self._kind_of[trial_id], self.tasks[trial_id] = kind, task
                place = self._places.get(id(task))  # A part of a task travels with its trial.
                sent = cloudpickle.dumps(task) if place is None else place
                return {"task": sent, "cpus": kind.cpus, "gpus": kind.gpus}
        return None

    def _limits(self, out: Counter[TrialResources]) -> list[tuple[TrialResources, int]]:
        """How many trials of each kind may be out: first to fill the slots, and then some more.

        The extra ones keep actors from being torn down, and tell an autoscaler to grow.
        """
        on_cpu, on_gpu, gpu_slots = self._demands.on_cpu, self._demands.on_gpu, self._gpu_slots
        reserved = min(out[on_gpu], gpu_slots)  # A GPU's trial needs a CPU too.
        cpu_slots = self._cpu_slots - reserved
        limits = [(on_gpu, gpu_slots), (on_cpu, cpu_slots)]
        # Under auto, no task may wait for a GPU that might never come.
        if gpu_slots or self.backlog.device == "cuda":
            limits.append((on_gpu, gpu_slots + max(1, gpu_slots // 2)))
        # Extra CPU trials would keep the very CPUs for which a GPU's trial is waiting.
        if not reserved or sum(self._kind_of[t] == on_gpu for t in self.started) >= reserved:
            limits.append((on_cpu, cpu_slots + max(1, cpu_slots // 2)))
        return limits

    def _count_slots(self) -> None:
        self._cpu_slots = self._demands.on_cpu.slots()
        self._gpu_slots = self._demands.on_gpu.slots()
        self._counted = time.monotonic()
        self.backlog.resize(self._cpu_slots, self._gpu_slots)
        wants_one = self._demands.may_grow and self.backlog.wants_gpu and not self._gpu_slots
        if wants_one and not self._has_asked:
            self.asking.enter_context(asking_for(self._demands.on_gpu))
        elif not wants_one:
            self.asking.close()
        self._has_asked = wants_one

    def is_stranded(self) -> bool:
        """Whether all that is left waits for GPUs that have gone, though CPUs could do it."""
        only_gpus = set(self._kind_of.values()) == {self._demands.on_gpu}
        if self.backlog or self.backlog.device != "auto" or not only_gpus:
            return False
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._count_slots()
        return not self._gpu_slots

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """Free the trial's slot."""
        self.started.discard(trial_id)
        self._kind_of.pop(trial_id, None)

    def save(self, checkpoint_path: str) -> None:
        """Write an empty checkpoint: the study folder is the record."""
        Path(checkpoint_path).touch()
