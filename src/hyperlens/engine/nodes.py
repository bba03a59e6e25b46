"""What the cluster has, and which of it each family's trials ask for."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import ray

from hyperlens.common.errors import InputError, log
from hyperlens.engine.inspection import alive_nodes
from hyperlens.models.gpu import APPLE_GPU, has_apple_gpu
from hyperlens.spec.document import Document
from hyperlens.spec.schema import Resources

_SECONDS_TO_GROW = 1800  # A cloud's GPU node must boot, and pull an image of gigabytes.
_SECONDS_TO_REACT = 60  # An autoscaler looks at what is asked for every few seconds.
_GPU_BYTES_FOR_PANELS = 4e9
_MOST_TRIALS_PER_GPU = 4


@dataclass(frozen=True)
class TrialResources:
    """The CPUs, and the share of a GPU, that one trial asks for."""

    cpus: int
    gpus: float = 0

    @property
    def bundle(self) -> dict[str, float]:
        """The same in Ray's terms."""
        return {"CPU": self.cpus} | ({"GPU": self.gpus} if self.gpus else {})

    def slots(self) -> int:
        """How many such trials the cluster can run at once, as it is now."""
        return sum(
            int(min(node.cpus / self.cpus, node.gpus / self.gpus + 1e-6 if self.gpus else 1e9))
            for node in alive_nodes()
        )


@dataclass(frozen=True)
class Demands:
    """What a trial asks for on a CPU, and on a GPU, of a cluster that may or may not grow."""

    on_cpu: TrialResources
    on_gpu: TrialResources
    may_grow: bool = False


def demands_of(resources: Resources, panel_bytes: int, *, may_grow: bool) -> Demands:
    """What a study's trials ask for. Each of a GPU's trials keeps its own copy of the panel."""
    fitting = int(_GPU_BYTES_FOR_PANELS // max(panel_bytes, 1))
    trials = resources.trials_per_gpu or min(max(fitting, 1), _MOST_TRIALS_PER_GPU)
    # Ray counts in ten-thousandths, and three times a rounded third must still fit.
    share, cpus = 10_000 // trials / 10_000, resources.cpus_per_trial
    return Demands(TrialResources(cpus), TrialResources(cpus, share), may_grow)


def await_workers(demands: Demands, document: Document, *, needs_gpu: bool) -> None:
    """Refuse what the cluster cannot give. One that may grow is first given time to."""
    wanted, minutes = demands.on_gpu if needs_gpu else demands.on_cpu, _SECONDS_TO_GROW / 60
    if not wanted.slots() and replace(wanted, cpus=1).slots():
        node = "node with a GPU" if needs_gpu else "node"
        raise document.error(
            ("resources", "cpus_per_trial"),
            f"no {node} has {wanted.cpus} CPUs to give. Lower it, or add a worker first.",
        )
    if demands.may_grow and not wanted.slots():
        log.warning(
            "The cluster has no %s yet. Waiting up to %g minutes for one%s; Ctrl-C stops.",
            *("GPU", minutes, ", if one is being added") if needs_gpu else ("worker", minutes, ""),
        )
        _wait_for(wanted)
    if needs_gpu and not wanted.slots():
        fault = APPLE_GPU if has_apple_gpu() else "Ray sees no GPU"
        if demands.may_grow:
            fault = "the cluster has no GPU, and no autoscaler has added one"
        raise document.error(
            ("resources", "device"), f"cuda was asked for, but {fault}. Use auto or cpu."
        )
    if not wanted.slots():
        raise InputError(
            f"--address: no worker joined in {minutes:g} minutes. Add one, or see why the "
            "autoscaler did not with `ray status`."
        )


def _wait_for(wanted: TrialResources) -> None:
    """Wait until a trial can run. A GPU is waited for only while an autoscaler adds nodes."""
    from hyperlens.engine.autoscaler import is_adding_a_node

    started = last_hope = time.monotonic()
    with asking_for(wanted):
        while not wanted.slots() and (now := time.monotonic()) < started + _SECONDS_TO_GROW:
            if not wanted.gpus or is_adding_a_node():
                last_hope = now
            elif now > last_hope + _SECONDS_TO_REACT:
                return
            time.sleep(0.5)


@contextmanager
def asking_for(resources: TrialResources) -> Iterator[None]:
    """Show a demand for the length of the block, so that an autoscaler adds a node for it."""
    group = ray.util.placement_group([resources.bundle])
    try:
        yield
    finally:
        ray.util.remove_placement_group(group)
