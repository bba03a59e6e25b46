"""The units that have not started: their order, their size, and which device each goes to."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import TypeVar, cast

from hyperlens.fitting.worker import Unit

_Unit = TypeVar("_Unit", bound=Unit)

_QUICK_SHARE = 0.01
_SHORTEST_TO_SPLIT = 2.0  # Seconds. Another worker would need longer than that to start.


def in_order(units: Iterable[_Unit]) -> list[_Unit]:
    """The units in the order in which to start them.

    The dearest first, so that no long one is left for the end. But those that are all but free go
    before them: their results show at once, and reach MLflow while the rest is fitted.
    """
    ordered = sorted(units, key=lambda unit: -unit.cost)
    budget, cut = _QUICK_SHARE * sum(unit.cost for unit in ordered), len(ordered)
    while cut and (budget := budget - ordered[cut - 1].cost) > 0:
        cut -= 1
    return ordered[cut:] + ordered[:cut]


def split_for(units: Sequence[_Unit], workers: int, total: float | None = None) -> list[_Unit]:
    """The units, with those split that exceed one worker's share of the `total` cost."""
    share = (sum(unit.cost for unit in units) if total is None else total) / max(workers, 1)

    def pieces(unit: _Unit) -> list[_Unit]:
        halves = unit.halves() if unit.cost > max(share, _SHORTEST_TO_SPLIT) else ()
        return [piece for half in halves for piece in pieces(cast(_Unit, half))] or [unit]

    return [piece for unit in units for piece in pieces(unit)]


class Backlog:
    """Hands the next unit to a free CPU or GPU. `device` is the study's: auto, cpu or cuda."""

    def __init__(self, units: Sequence[Unit], device: str) -> None:
        self.device, self.count = device, len(units)  # It grows when units are split.
        self._total, self.workers = sum(unit.cost for unit in units), 0
        self._estimated: dict[tuple[str, bool], float] = defaultdict(float)
        self._actual: dict[tuple[str, bool], float] = defaultdict(float)
        self._queue(units)

    def _queue(self, units: Sequence[Unit]) -> None:
        self._for_cpus: deque[tuple[int, Unit]] = deque()
        self._for_gpus: deque[tuple[int, Unit]] = deque()
        for place, unit in enumerate(units):
            for_gpu = unit.gpu_library is not None and self.device != "cpu"
            (self._for_gpus if for_gpu else self._for_cpus).append((place, unit))

    def __len__(self) -> int:
        return len(self._for_cpus) + len(self._for_gpus)

    @property
    def units(self) -> list[Unit]:
        """Those that are waiting."""
        return [unit for _, unit in (*self._for_cpus, *self._for_gpus)]

    @property
    def wants_gpu(self) -> bool:
        """Whether a waiting unit would use a GPU."""
        return bool(self._for_gpus)

    def resize(self, workers: int) -> None:
        """Split the units that would keep this many workers waiting for one of them."""
        if workers > self.workers:
            self.workers, pieces = workers, split_for(self.units, workers, self._total)
            if len(pieces) > len(self):
                self.count += len(pieces) - len(self)
                self._queue(in_order(pieces))

    def for_gpu(self) -> Unit | None:
        """The next unit for a GPU."""
        return self._for_gpus.popleft()[1] if self._for_gpus else None

    def for_cpu(self, gpu_slots: int) -> Unit | None:
        """The next unit for a CPU, while `gpu_slots` trials work on GPUs.

        CPUs that have nothing else take the cheapest of the GPUs' units, unless the GPUs would be
        done with all of them sooner.
        """
        if not self._for_gpus or self.device == "cuda":
            return self._for_cpus.popleft()[1] if self._for_cpus else None
        if not gpu_slots:
            queues = (queue for queue in (self._for_cpus, self._for_gpus) if queue)
            return min(queues, key=lambda queue: queue[0][0]).popleft()[1]
        if self._for_cpus:
            return self._for_cpus.popleft()[1]
        unit = self._for_gpus[-1][1]
        if unit.stays_on_gpu:
            return None
        on_gpus = self._seconds(unit, on_gpu=True)
        for _, waiting in self._for_gpus:
            on_gpus += self._seconds(waiting, on_gpu=True) / gpu_slots
            if self._seconds(unit, on_gpu=False) <= on_gpus:
                return self._for_gpus.pop()[1]
        return None

    def finish(self, unit: Unit, seconds: float, *, on_gpu: bool) -> None:
        """Learn a device's speed from a unit that it has finished."""
        self._estimated[unit.kind, on_gpu] += unit.cost
        self._actual[unit.kind, on_gpu] += seconds

    def _seconds(self, unit: Unit, *, on_gpu: bool) -> float:
        """The unit's cost, corrected by how this kind has done on that device so far."""
        estimated = self._estimated[unit.kind, on_gpu]
        return unit.cost * (self._actual[unit.kind, on_gpu] / estimated if estimated else 1)
