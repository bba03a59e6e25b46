"""List a cluster's nodes, and ask each of them a question."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

_GPU_SHARE = 0.01


@dataclass(frozen=True)
class Node:
    """A node, and what it offers to Ray."""

    id: str
    address: str
    cpus: float
    gpus: float
    object_store: float  # Bytes.


def alive_nodes() -> list[Node]:
    """The cluster's nodes, by address."""
    nodes = (
        Node(
            node["NodeID"],
            node["NodeManagerAddress"],
            *(node["Resources"].get(name, 0) for name in ("CPU", "GPU", "object_store_memory")),
        )
        for node in ray.nodes()
        if node["Alive"]
    )
    return sorted(nodes, key=lambda node: node.address)


def ask(
    node: Node, function: Callable[..., Any], *arguments: Any, seconds: float, gpu: bool = False
) -> Callable[[], Any]:
    """Start the function on this node, also if its CPUs are busy, in a process of its own.

    Gives the function that waits for its result. That raises RuntimeError if there is none.
    """
    task = ray.remote(num_cpus=0, num_gpus=_GPU_SHARE * gpu, max_calls=1, max_retries=0)(
        lambda *given: function(*given)
    )
    placed = NodeAffinitySchedulingStrategy(node.id, soft=False)
    answer = task.options(scheduling_strategy=placed).remote(*arguments)
    deadline = time.monotonic() + seconds

    def wait() -> Any:
        try:
            return ray.get(answer, timeout=max(deadline - time.monotonic(), 1))
        except ray.exceptions.GetTimeoutError:
            ray.cancel(answer, force=True)
            raise RuntimeError(f"no answer in {seconds:g} s") from None
        except ray.exceptions.RayError as error:
            cause = str(getattr(error, "cause", error)).strip()
            raise RuntimeError(cause.partition("\n")[0] or type(error).__name__) from None

    return wait
