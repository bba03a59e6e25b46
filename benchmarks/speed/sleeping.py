"""Tasks that sleep instead of working, so that a few cores can stand in for many workers."""

import os
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.variables import environment
from hyperlens.engine.backlog import Backlog
from hyperlens.engine.cluster import ray_session
from hyperlens.engine.nodes import Demands, TrialResources
from hyperlens.engine.trials import run_trials, share
from hyperlens.fitting.worker import Task
from hyperlens.panel.matrix import Matrix


@dataclass(frozen=True, eq=False)
class Sleeper:
    """Sleeps for `cost` seconds, and returns when it did. It splits into its `parts`, if any."""

    cost: float
    parts: tuple["Sleeper", ...] = ()
    kind, columns, gpu_library, stays_on_gpu = "sleep", None, None, False

    @classmethod
    def like(cls, task: Task, scale: float) -> "Sleeper":
        return cls(task.cost * scale, tuple(cls.like(half, scale) for half in task.halves()))

    def halves(self) -> Sequence["Sleeper"]:
        return self.parts

    def run(self, matrix: Any, workspace: Any) -> Any:
        # Many workers take a minute to start on a few cores, so none begins before all have.
        gate = Path(os.environ["SLEEPERS_GATE"])
        (gate / str(os.getpid())).touch()
        while len(list(gate.iterdir())) < int(os.environ["SLEEPERS"]):
            time.sleep(0.1)
        started = time.time()
        time.sleep(self.cost)
        return started, time.time()

    def failed(self, message: str) -> Any:
        raise RuntimeError(message)


def sleep_through(tasks: Sequence[Sleeper], workers: int, matrix: Matrix) -> FloatArray:
    """Rows of the tasks' costs, starts and ends, and of the driver's CPU time as each came in."""
    rows = []
    with (
        tempfile.TemporaryDirectory() as gate,
        environment({"SLEEPERS_GATE": gate, "SLEEPERS": str(workers)}),
        ray_session(workers) as scratch,
    ):
        run_trials(
            Backlog(tasks, "cpu"),
            Demands(TrialResources(1), TrialResources(1, 1)),
            share(matrix),
            scratch,
            lambda task, span, _: rows.append((task.cost, *span, time.process_time())),
            print,
        )
    return np.array(rows).T
