"""What the missing tasks will take: time from a brief calibration, and memory and disk."""

import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hyperlens.common.errors import InputError
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.engine.backlog import search_parts, split_for
from hyperlens.engine.threads import limited_threads
from hyperlens.fitting.costs import labelling_cost, sampled_groups, scoring_cost, typical_configs
from hyperlens.fitting.tasks import FitTask
from hyperlens.models.protocol import Workspace, take_sample
from hyperlens.panel.matrix import Matrix

_CALIBRATION_CELLS = 8_000_000
_SECONDS_TO_START_AND_REPORT = 18
_SECONDS_PER_TRIAL = 0.05
_DRIVER_AND_RAY_BYTES = 900_000_000
WORKER_BYTES = 500_000_000


class Calibration:
    """Estimates tasks' seconds on one core of this machine.

    Speed is measured, once for each kind of task. How many rounds or epochs pass before a fit stops
    is the family's guess.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._speeds: dict[object, tuple[float, float]] = {}

    def seconds(self, task: FitTask) -> float:
        """The task's time on one worker."""
        # A search may run on other code than its family's grid, such as XGBoost's library.
        kind = (task.family.name, task.columns, task.search and task.jobs[0].key[0])
        if kind not in self._speeds:
            with limited_threads(1):
                self._speeds[kind] = _slowness(task, self.matrix.select(task.columns))
        shared = task.family.cost([], task.rows, task.width)
        scoring = scoring_cost(task, self.matrix)
        scoring += labelling_cost(task.jobs, task.rows, task.width)
        of_shared, of_the_rest = self._speeds[kind]
        return of_shared * shared + of_the_rest * (task.cost - shared - scoring) + scoring

    def pieces(self, tasks: Sequence[FitTask], workers: int, total: float) -> list[float]:
        """The seconds of each piece into which these tasks of a study of this `total` cost go."""
        seconds = []
        for task in split_for(tasks, workers, total):
            # The parts of a search wait for the slowest, so they are worth half as many workers.
            parts = max(len(search_parts(task, workers, total)) // 2, 1)
            seconds += [self.seconds(task) / parts] * parts
        return seconds


def _slowness(task: FitTask, matrix: Matrix) -> tuple[float, float]:
    """Measured over estimated time, for the work that a window's groups share and for the rest."""
    family, nonempty = task.family, matrix.nonempty_months(task.train)
    if not family.brief or len(nonempty) < 2:
        return 1.0, 1.0
    typical = max(sampled_groups(family, task.search), key=len) if task.search else task.configs
    configs = [family.shortened(c) for c in typical[:: -(-len(typical) // 9)]]
    months = min(
        len(nonempty) - 1,
        len(nonempty) * _CALIBRATION_CELLS // (task.rows * task.width),
    )
    held_out = nonempty[-1]

    def timed(first: range, workspace: Workspace) -> float:
        sample = take_sample(matrix, range(first.start, held_out.start), held_out, 0)
        started = time.perf_counter()
        family.fit(configs, sample, workspace, None)
        return time.perf_counter() - started

    timed(nonempty[-2], Workspace())  # Imports and compiles.
    first, workspace = nonempty[-1 - max(months, 1)], Workspace()
    cold, warm = timed(first, workspace), timed(first, workspace)
    rows = matrix.count(range(first.start, held_out.start))
    shared = family.cost([], rows, task.width)
    unshared = family.cost(configs, rows, task.width) - shared
    return max(cold - warm, 0) / shared if shared else 1.0, warm / unshared


def wall_seconds(seconds: Sequence[float], workers: int) -> float:
    """The time on the clock for tasks of these durations, start and report included."""
    if not seconds:
        return 0.0
    spread = (sum(seconds) + _SECONDS_PER_TRIAL * len(seconds)) / workers
    return _SECONDS_TO_START_AND_REPORT + max(spread, *seconds)


@dataclass(frozen=True)
class Footprint:
    """The bytes of memory and of disk that a run needs."""

    shared_memory: int
    worker_memory: list[int]  # Per task, the largest first.
    panel: int
    disk: int

    def memory(self, workers: int) -> int:
        """The peak memory with this many workers."""
        # While the panel is copied to the object store it exists twice, but no worker runs yet.
        return self.shared_memory + max(self.panel, sum(self.worker_memory[:workers]))


def footprint(tasks: Sequence[FitTask], matrix: Matrix) -> Footprint:
    """What these tasks need."""
    disk, needs = 0, []
    for task in tasks:
        forecasts = 4 * sum(matrix.count(job.split.test) for job in task.jobs)
        disk += forecasts + sum(100 + 24 * len(job.split.test) for job in task.jobs)
        own_columns = 4 * len(matrix.returns) * len(task.columns or ())
        own_columns += 8 * len(matrix.returns) * max(len(job.columns or ()) for job in task.jobs)
        configs = typical_configs(task.family, task.search) if task.search else task.configs
        fitting = task.family.memory(configs, task.rows, task.width)
        if any(task.jobs[0].split.training.screen):  # Its rows are copied, once for each target.
            fitting += 2 * 4 * task.rows * task.width
        # Forecasts are held as an array, as Parquet and in transit.
        needs.append(int(WORKER_BYTES + own_columns + fitting + 3 * forecasts))
    panel = matrix.features.nbytes + matrix.returns.nbytes
    return Footprint(_DRIVER_AND_RAY_BYTES + panel, sorted(needs, reverse=True), panel, disk)


def check_memory_and_disk(needed: Footprint, folder: Path, workers: int | None) -> None:
    """Refuse a study that cannot fit. `workers` is None if they run on other machines."""
    free = shutil.disk_usage(
        next(p for p in (folder, *folder.resolve().parents) if p.exists())
    ).free
    if needed.disk > free:
        raise InputError(
            f"{folder}: the forecasts need up to {format_bytes(needed.disk)} of disk, and "
            f"{format_bytes(free)} is free. Choose another disk with --out, or use smaller grids "
            "or fewer test months."
        )
    memory = machine_memory()
    if workers is not None and needed.memory(workers) > memory:
        fewer = [count for count in range(1, workers) if needed.memory(count) <= memory]
        raise InputError(
            f"{folder}: the study needs about {format_bytes(needed.memory(workers))} of memory on "
            f"{workers} workers, and this machine has {format_bytes(memory)}. "
            + (
                f"It fits with --cpus {fewer[-1]}."
                if fewer
                else "Use fewer rows, features or configurations."
            )
        )
