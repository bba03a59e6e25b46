"""Run units one after another in this process, without Ray."""

import shutil
import time
from collections.abc import Sequence
from functools import cached_property

from threadpoolctl import threadpool_limits

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.engine.executor import Executor, Receiver
from hyperlens.engine.progress import show_progress
from hyperlens.fitting.worker import Unit, Worker
from hyperlens.models.gpu import gpu_fault
from hyperlens.models.protocol import Workspace


class InlineExecutor(Executor):
    """Runs units as one of Ray's workers would, with the study's `cpus_per_trial` threads."""

    def local_workers(self) -> int:
        """Return 1: the units take turns."""
        return 1

    def run(self, units: Sequence[Unit], verb: str, what: str, receive: Receiver) -> None:
        """Run the units in order, and hand each one's files to `receive`."""
        devices = {library: self._device(library) for library in {u.gpu_library for u in units}}
        self.rounds += 1
        log.info("%s %s in %s, in this process.", verb, what, counted(len(units), "unit"))
        with (
            threadpool_limits(self._study.resources.cpus_per_trial),
            show_progress(units, 1, verb, shown=self._progress) as advance,
        ):
            for unit in units:
                started = time.perf_counter()
                receive(unit, self._worker.run(unit, devices[unit.gpu_library]))
                advance(unit, time.perf_counter() - started, len(units), 1)

    @cached_property
    def _worker(self) -> Worker:
        self.callback(delattr, self, "_worker")  # With all that it keeps between units.
        return Worker(self._matrix, Workspace(self._study.resources.cpus_per_trial))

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
