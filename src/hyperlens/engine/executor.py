"""The interface by which the runner has its tasks done, on Ray or in its own process."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

from hyperlens.common.errors import log
from hyperlens.common.macos import is_mac
from hyperlens.fitting.worker import Task
from hyperlens.panel.matrix import Matrix
from hyperlens.spec.study import Study
from hyperlens.store.fits import Files

Receiver = Callable[[Any, Files], None]
Value = TypeVar("Value")


class Executor(ExitStack):
    """Runs rounds of a study's tasks. Closing it releases whatever it has started."""

    def __init__(self, study: Study, *, progress: bool = False) -> None:
        super().__init__()
        self._study, self._progress = study, progress
        self._notices: set[str] = set()
        self.rounds = 0

    @abstractmethod
    def local_workers(self) -> int | None:
        """Return how many tasks run at once on this machine, or None if they run on others."""

    def start_during(self, work: Callable[[], Value]) -> Value:
        """Do some work and return its result. Whatever is slow to start may start meanwhile."""
        return work()

    def load(self, matrix: Matrix, imports: Sequence[str]) -> None:
        """Take the panel that the tasks work on, and the names of other packages that they need."""
        self._matrix, self._imports = matrix, imports

    def loaded_matrix(self) -> Matrix:
        """Return the panel that it was given. It must not be kept beyond `close`."""
        return self._matrix

    @abstractmethod
    def run(self, tasks: Sequence[Task], verb: str, what: str, receive: Receiver) -> None:
        """Run a round, and hand each task's files to `receive`. `verb` and `what` announce it."""

    def _local_threads(self) -> int:
        """Return the threads of a task on this machine: `cpus_per_trial`, but one on a Mac."""
        asked = self._study.resources.cpus_per_trial
        if asked > 1 and is_mac():
            self._notify(
                f"Each task gets one thread, not the {asked} of resources.cpus_per_trial: on a "
                "Mac, torch crashes beside XGBoost or LightGBM with more."
            )
            return 1
        return asked

    def _notify(self, notice: str) -> None:
        if notice not in self._notices:
            self._notices.add(notice)
            log.warning("%s", notice)

    def _on_gpu_fault(self, fault: str) -> None:
        if self._study.resources.device == "cuda":
            raise self._study.document.error(
                ("resources", "device"), f"cuda was asked for, but {fault}. Or use auto or cpu."
            )
        self._notify(f"Using CPUs instead: {fault}.")


ExecutorFactory = Callable[[Study], Executor]
