"""Run a task. This is all that happens inside a trial, and it does not know about Ray."""

from collections.abc import Sequence
from typing import Protocol

from hyperlens.common.credentials import without_secrets
from hyperlens.models.gpu import free_memory
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Files


class Task(Protocol):
    """A piece of work for one trial: a pure function from the panel to files of the folder."""

    @property
    def kind(self) -> str:
        """A name shared by tasks whose costs are estimated alike."""

    @property
    def cost(self) -> float:
        """Rough seconds on one core."""

    @property
    def columns(self) -> tuple[int, ...] | None:
        """The columns of the panel that it works on; None is all of them."""

    @property
    def gpu_library(self) -> str | None:
        """The library with which it would use a GPU, if it can."""

    @property
    def stays_on_gpu(self) -> bool:
        """Whether it must wait for a GPU, if there is one, even while CPUs are idle."""

    def halves(self) -> "Sequence[Task]":
        """Two tasks that give the same results sooner, or none."""

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Do the work. An error is recorded in the files; only `GpuLostError` is raised."""

    def failed(self, message: str) -> Files:
        """The files which record that the work could not be done."""


def describe_error(error: Exception) -> str:
    """An error as it is recorded in the folder."""
    return without_secrets(f"{type(error).__name__}: {error}")


class Worker:
    """Runs tasks one after another, and keeps what they can share."""

    def __init__(self, matrix: Matrix, workspace: Workspace) -> None:
        self._whole, self._workspace = matrix, workspace
        self._columns: tuple[int, ...] | None = None
        self._library: str | None = None
        self._matrix = matrix

    def run(self, task: Task, device: str | None = None) -> Files:
        """Run the task on its columns of the panel: on `device`, or where the last one ran."""
        workspace = self._workspace
        # One library cannot use the GPU memory that another holds in reserve.
        if (task.columns, task.gpu_library) != (self._columns, self._library):
            free_memory(workspace)
        if task.columns != self._columns:
            self._matrix = self._whole.select(task.columns)
        self._columns, self._library = task.columns, task.gpu_library
        workspace.device = device or workspace.device
        workspace.features = None if workspace.device == "cpu" else self._matrix.features
        return task.run(self._matrix, workspace)
