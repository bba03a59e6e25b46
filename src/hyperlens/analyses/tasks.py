"""The task of an analysis."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from hyperlens.analyses.requests import Request
from hyperlens.fitting.worker import describe_error
from hyperlens.models.gpu import free_memory, gpu_ran_out, raise_if_gpu_lost
from hyperlens.models.protocol import Workspace
from hyperlens.panel.matrix import Matrix
from hyperlens.store.fits import Files, pack_analysis, pack_failed_analyses


@dataclass(frozen=True)
class AnalysisTask:
    """A computation on the panel that gives a frame for each of some keys."""

    kind: str
    title: str
    keys: tuple[str, ...]
    compute: Callable[[Matrix, Workspace], Iterable[pl.DataFrame]]
    cost: float
    columns: tuple[int, ...] | None = None
    gpu_library: str | None = None
    stays_on_gpu = True

    def halves(self) -> "list[AnalysisTask]":
        """None: it is computed whole."""
        return []

    def run(self, matrix: Matrix, workspace: Workspace) -> Files:
        """Compute the frames, and encode them."""
        files: Files = {}
        try:
            for key, table in zip(self.keys, self.compute(matrix, workspace), strict=True):
                files |= pack_analysis(key, table)
        except Exception as error:
            raise_if_gpu_lost(error, workspace)
            if workspace.streams or not gpu_ran_out(error, workspace):
                return self.failed(describe_error(error))
        else:
            return files
        free_memory(workspace)
        workspace.streams = True
        return self.run(matrix, workspace)

    def failed(self, message: str) -> Files:
        """The files which record that every key failed."""
        return pack_failed_analyses(self.keys, message)


def task_for(
    requests: Sequence[Request[Any]],
    compute: Callable[[Matrix, Workspace], Iterable[pl.DataFrame]],
    cost: float,
    columns: tuple[int, ...] | None = None,
    gpu_library: str | None = None,
) -> AnalysisTask:
    """A task that computes these files of one output."""
    output, keys = requests[0].output, tuple(request.key for request in requests)
    return AnalysisTask(output.kind, output.title, keys, compute, cost, columns, gpu_library)
