"""Run tasks one after another in this process, without Ray."""

import shutil
import time
from collections.abc import Sequence
from functools import cached_property

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.engine.executor import Executor, Receiver
from hyperlens.engine.progress import show_progress
from hyperlens.engine.threads import limited_threads
from hyperlens.fitting.worker import Task, Worker
from hyperlens.models.gpu import gpu_fault
from hyperlens.models.protocol import Workspace


class InlineExecutor(Executor):
    """Runs tasks as one of Ray's workers would, with the study's `cpus_per_trial` threads."""

    def local_workers(self) -> int:
        """Return 1: the tasks take turns."""
        return 1

    def run(self, tasks: Sequence[Task], verb: str, what: str, receive: Receiver) -> None:
        """Run the tasks in order, and hand each one's files to `receive`."""
        libraries = {task.gpu_library for task in tasks}
        devices = {library: self._device(library) for library in libraries}
        self.rounds += 1
        log.info("%s %s in %s, in this process.", verb, what, counted(len(tasks), "task"))
        with (
            limited_threads(self._local_threads()),
            show_progress(tasks, 1, verb, shown=self._progress) as advance,
        ):
            for task in tasks:
                started = time.perf_counter()
                receive(task, self._worker.run(task, devices[task.gpu_library]))
                advance(task, time.perf_counter() - started, len(tasks), 1)

    @cached_property
    def _worker(self) -> Worker:
        self.callback(delattr, self, "_worker")  # With all that it keeps between tasks.
        return Worker(self._matrix, Workspace(self._local_threads()))

    def _device(self, library: str | None) -> str:
        """Return cuda if the study may use a GPU and this library can, and otherwise cpu."""
        asked = self._study.resources.device
        # Trying a GPU takes seconds, so under auto it is tried only if it has a driver.
        if (
            library is None
            or asked == "cpu"
            or (asked == "auto" and not shutil.which("nvidia-smi"))
        ):
            return "cpu"
        if fault := gpu_fault(library):
            self._on_gpu_fault(fault)
        return "cpu" if fault else "cuda"
