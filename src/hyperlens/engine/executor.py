"""Runs rounds of work on one Ray session, which starts when there first is some."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.engine.backlog import Backlog
from hyperlens.engine.cluster import LazyRay
from hyperlens.engine.progress import show_progress
from hyperlens.fitting.worker import Unit
from hyperlens.models.gpu import APPLE_GPU, has_apple_gpu
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.study import Study
from hyperlens.store.fits import Files


class Executor(ExitStack):
    """Runs rounds of units, and ends its Ray session when its block ends."""

    def __init__(
        self,
        study: Study,
        matrix: Matrix,
        imports: Sequence[str],
        ray: LazyRay,
        *,
        progress: bool,
    ) -> None:
        super().__init__()
        self._study, self._matrix, self._imports = study, matrix, imports
        self._ray, self._progress = ray, progress
        self._shared: Any = None
        self._rounds, self._panel_bytes = 0, matrix.features.nbytes
        self._noticed: set[str] = set()

    @property
    def has_run(self) -> bool:
        """Whether any round was run."""
        return self._rounds > 0

    def run(
        self, units: Sequence[Unit], verb: str, what: str, receive: Callable[[Any, Files], None]
    ) -> None:
        """Run a round, and hand each unit's files to `receive`. `verb` and `what` announce it."""
        if not self.has_run:
            self._start()
        from hyperlens.engine import nodes, versions
        from hyperlens.engine.trials import run_trials

        study, joined = self._study, self._ray.address is not None
        backlog = Backlog(units, study.resources.device)
        demands = nodes.demands_of(study.resources, self._panel_bytes, may_grow=joined)
        needs_gpu = backlog.wants_gpu and backlog.device == "cuda"
        nodes.await_workers(demands, study.document, needs_gpu=needs_gpu)
        if joined and not self.has_run:
            versions.check_versions(self._imports)
        if backlog.wants_gpu and not joined and has_apple_gpu():
            self._on_gpu_fault(APPLE_GPU)
        self._rounds += 1
        workers, on_gpus = demands.on_cpu.slots(), demands.on_gpu.slots() * backlog.wants_gpu
        backlog.resize(workers)
        log.info(
            "%s %s in %s, %d at a time%s.",
            *(verb, what, counted(backlog.count, "unit"), workers),
            f", up to {on_gpus} of them on GPUs" if on_gpus else "",
        )
        with show_progress(backlog.units, workers, verb, shown=self._progress) as advance:

            def deliver(unit: Unit, files: Files, seconds: float) -> None:
                receive(unit, files)
                advance(unit, seconds, backlog.count, backlog.workers)

            scratch = self._scratch / f"round-{self._rounds}"
            run_trials(
                backlog, demands, self._shared, scratch, deliver, self._on_gpu_fault, self._imports
            )

    def _on_gpu_fault(self, fault: str) -> None:
        if self._study.resources.device == "cuda":
            raise self._study.document.error(
                ("resources", "device"), f"cuda was asked for, but {fault}. Or use auto or cpu."
            )
        if fault not in self._noticed:
            self._noticed.add(fault)
            log.warning("Using CPUs instead: %s.", fault)

    def _start(self) -> None:
        self._scratch = self.enter_context(self._ray).start()
        from hyperlens.engine.trials import share

        self._shared = share(self._matrix)
        del self._matrix  # The object store has the only copy that is needed.
        self.callback(delattr, self, "_shared")  # Released while Ray still runs.
