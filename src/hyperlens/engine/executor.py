"""Runs rounds of work on one Ray session, which starts when there first is some."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from hyperlens.common.errors import log
from hyperlens.common.text import counted
from hyperlens.engine.cluster import ray_session
from hyperlens.engine.progress import show_progress
from hyperlens.fitting.worker import Unit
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
        *,
        cpus: int | None,
        address: str | None,
        progress: bool,
    ) -> None:
        super().__init__()
        self._study, self._matrix, self._imports = study, matrix, imports
        self._cpus, self._address, self._progress = cpus, address, progress
        self._shared: Any = None
        self._rounds = 0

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
        from hyperlens.engine import nodes
        from hyperlens.engine.trials import run_trials

        self._rounds += 1
        study, wants_gpu = self._study, any(unit.uses_gpu for unit in units)
        on_cpu, on_best = nodes.trial_resources(
            study.resources, study.document, wants_gpu=wants_gpu
        )
        log.info(
            "%s %s in %s, %d at a time%s.",
            *(verb, what, counted(len(units), "unit"), on_cpu.slots()),
            f", up to {on_best.slots()} of them on GPUs" if on_best.gpus else "",
        )
        with show_progress(units, on_cpu.slots(), verb, shown=self._progress) as advance:

            def deliver(unit: Unit, files: Files, seconds: float) -> None:
                receive(unit, files)
                advance(unit, seconds)

            demands = [on_best if unit.uses_gpu else on_cpu for unit in units]
            scratch = self._scratch / f"round-{self._rounds}"
            run_trials(units, demands, self._shared, scratch, deliver, self._imports)

    def _start(self) -> None:
        self._scratch = self.enter_context(ray_session(self._cpus, self._address))
        from hyperlens.engine import nodes
        from hyperlens.engine.trials import share

        if self._address is not None:
            nodes.check_versions(self._imports)
        self._shared = share(self._matrix)
        del self._matrix  # The object store has the only copy that is needed.
        self.callback(delattr, self, "_shared")  # Released while Ray still runs.
