"""Run tasks as Ray Tune trials, on one Ray session that starts when there first is work."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.engine.backlog import Backlog
from hyperlens.engine.cluster import LazyRay, local_cpus
from hyperlens.engine.executor import Executor, Receiver, Value
from hyperlens.engine.progress import show_progress
from hyperlens.fitting.shared_search import SearchPart
from hyperlens.fitting.worker import Task
from hyperlens.models.gpu import APPLE_GPU, has_apple_gpu
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.study import Study
from hyperlens.store.fits import Files


class RayExecutor(Executor):
    """Runs tasks on so many of this machine's `cpus`, or on the Ray cluster at `address`."""

    def __init__(
        self,
        study: Study,
        cpus: int | None = None,
        address: str | None = None,
        *,
        progress: bool = False,
    ) -> None:
        super().__init__(study, progress=progress)
        self._cpus, self._ray = cpus, self.enter_context(LazyRay(cpus, address))
        self._shared: Any = None

    def local_workers(self) -> int | None:
        """Return how many trials run at once on this machine, or None on a cluster."""
        if self._ray.address is not None:
            return None
        return max(1, (self._cpus or local_cpus()) // self._local_threads())

    def start_during(self, work: Callable[[], Value]) -> Value:
        """Do some work and return its result. If it takes long, Ray starts meanwhile."""
        return self._ray.beside(work)

    def loaded_matrix(self) -> Matrix:
        """Return the panel, as a view of the object store once it is there."""
        if self._shared is None:
            return self._matrix
        from hyperlens.engine.trials import shared_matrix

        return shared_matrix(self._shared)

    def run(self, tasks: Sequence[Task], verb: str, what: str, receive: Receiver) -> None:
        """Run a round of trials, and hand each task's files to `receive`."""
        scratch = self._start()
        from hyperlens.engine import nodes, processors, versions
        from hyperlens.engine.trials import run_trials

        study, joined = self._study, self._ray.address is not None
        backlog = Backlog(tasks, study.resources.device)
        resources = study.resources
        if not joined:
            resources = resources.model_copy(update={"cpus_per_trial": self._local_threads()})
        demands = nodes.demands_of(resources, self._panel_bytes, may_grow=joined)
        needs_gpu = backlog.wants_gpu and backlog.device == "cuda"
        nodes.await_workers(demands, study.document, needs_gpu=needs_gpu)
        if joined and not self.rounds:
            versions.check_versions(self._imports)
            if mixed := processors.mixed_processors():
                self._notify(mixed)
        if backlog.wants_gpu and not joined and has_apple_gpu():
            self._on_gpu_fault(APPLE_GPU)
        self.rounds += 1
        workers = demands.on_cpu.slots()
        on_gpus = demands.on_gpu.slots() if backlog.wants_gpu else 0
        backlog.resize(workers, on_gpus)
        log.info(
            "%s %s in %s, %d at a time%s.",
            *(verb, what, counted(backlog.count, "task"), workers),
            f", up to {on_gpus} of them on GPUs" if on_gpus else "",
        )
        with show_progress(tasks, workers, verb, shown=self._progress) as advance:

            def deliver(task: Task, files: Files, seconds: float) -> None:
                if not isinstance(task, SearchPart):
                    receive(task, files)
                elif files:  # It has failed, and the whole search with it.
                    receive(task.whole, files)
                advance(task, seconds, backlog.count, backlog.workers)

            scratch /= f"round-{self.rounds}"
            run_trials(
                backlog, demands, self._shared, scratch, deliver, self._on_gpu_fault, self._imports
            )

    def _start(self) -> Path:
        """Start Ray and share the panel, unless that is done. Return Ray's scratch folder."""
        scratch = self._ray.start()
        if self._shared is None:
            from hyperlens.engine.trials import share

            self._shared, self._panel_bytes = share(self._matrix), self._matrix.features.nbytes
            del self._matrix  # The object store has the only copy that is needed.
            self.callback(delattr, self, "_shared")  # Released while Ray still runs.
        return scratch
