"""What the doctor checks on each node: its versions, memory and GPU, and a fit on each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hyperlens.common.arrays import Float32Array
from hyperlens.common.machine import format_bytes, machine_memory
from hyperlens.common.text import counted
from hyperlens.doctor.finding import Finding
from hyperlens.doctor.fits import Forecasts, TinyStudy, compare, fit_tasks
from hyperlens.engine.estimate import WORKER_BYTES
from hyperlens.engine.inspection import Node, ask
from hyperlens.engine.trials import hold_threads
from hyperlens.engine.versions import differences, version_reader
from hyperlens.fitting.tasks import FitTask
from hyperlens.models.gpu import LIBRARIES, gpu_fault
from hyperlens.models.gpu.nccl import nccl_clash
from hyperlens.panel.matrix import Matrix

_SECONDS = 300  # A first fit compiles its kernels.
_SECONDS_FOR_A_KERNEL = 60


class NodeCheck:
    """The checks of one node. They start when it is made, so that all nodes work at once."""

    def __init__(self, node: Node, study: TinyStudy) -> None:
        self._node, self._place = node, f"node {node.address}"
        self._versions = ask(node, version_reader(["sklearn"]), seconds=_SECONDS)
        tasks = study.tasks if node.cpus else []
        self._on_cpu = ask(node, _on_cpu, study.matrix, tasks, seconds=_SECONDS)
        self._on_gpu = node.gpus and ask(
            node, _on_gpu, study.matrix, study.tasks, gpu_fault, seconds=_SECONDS, gpu=True
        )

    def findings(self, expected: Mapping[str, Float32Array]) -> Iterator[Finding]:
        """The node's rows. `expected` has this machine's forecasts."""
        for check, rows, answer in (
            ("versions", self._version_rows, self._versions),
            ("CPU", self._cpu_rows, self._on_cpu),
            ("GPU", self._gpu_rows, self._on_gpu),
        ):
            try:
                yield from rows(answer(), expected) if answer else ()
            except RuntimeError as error:
                way_out = "Mend any versions first; then see `ray status`, and the node's logs."
                yield Finding(self._place, check, "FAILED", f"{str(error).rstrip('.')}. {way_out}")

    def _version_rows(self, there: Any, expected: object) -> Iterator[Finding]:
        if mismatch := differences(version_reader(["sklearn"])(), there):
            detail = f"It has {mismatch}. Install the same versions, and restart Ray there."
            yield Finding(self._place, "versions", "FAILED", detail)
        else:
            shown = ("python", "hyperlens", "torch", "xgboost")
            detail = ", ".join(f"{name} {there[name]}" for name in shown)
            yield Finding(self._place, "versions", "ok", f"{detail}.")

    def _cpu_rows(self, answer: Any, expected: Mapping[str, Float32Array]) -> Iterator[Finding]:
        (memory, clash, fitted), node = answer, self._node
        devices = f"{counted(int(node.cpus), 'CPU')} and {counted(int(node.gpus), 'GPU')}."
        yield Finding(self._place, "devices", "ok", devices)
        detail = f"{format_bytes(memory)}; a panel may take {format_bytes(node.object_store)}."
        if memory < node.cpus * WORKER_BYTES:
            detail += f" Start Ray there with --num-cpus {memory // WORKER_BYTES} or fewer."
            yield Finding(self._place, "memory", "FAILED", f"Too little for its CPUs: {detail}")
        else:
            yield Finding(self._place, "memory", "ok", detail)
        if clash:
            yield Finding(self._place, "NCCL", "note", clash)
        yield from compare(self._place, "CPU", _known(fitted, expected), expected)

    def _gpu_rows(self, answer: Any, expected: Mapping[str, Float32Array]) -> Iterator[Finding]:
        faults, fitted = answer
        for library, fault in faults.items():
            check = f"{library} on GPU"
            if fault:
                yield Finding(self._place, check, "FAILED", f"{fault}. Until then auto uses CPUs.")
            else:
                yield Finding(self._place, check, "ok", "It runs a kernel.")
        yield from compare(self._place, "GPU", _known(fitted, expected), expected)


def _known(fitted: Forecasts, expected: Mapping[str, Float32Array]) -> Forecasts:
    return {family: forecasts for family, forecasts in fitted.items() if family in expected}


def _on_cpu(matrix: Matrix, tasks: Sequence[FitTask]) -> tuple[int, str | None, Forecasts]:
    hold_threads(1)
    return machine_memory(), nccl_clash(), fit_tasks(matrix, tasks, "cpu")


def _on_gpu(
    matrix: Matrix, tasks: Sequence[FitTask], check: Callable[[str, float], str | None]
) -> tuple[dict[str, str | None], Forecasts]:
    hold_threads(1)
    faults = {library: check(library, _SECONDS_FOR_A_KERNEL) for library in LIBRARIES}
    usable = [task for task in tasks if task.gpu_library and not faults[task.gpu_library]]
    return faults, fit_tasks(matrix, usable, "cuda")
