"""Notice a cluster whose nodes have unlike processors, which round differently."""

from collections import defaultdict
from contextlib import suppress

from hyperlens.common.machine import processor_kind
from hyperlens.engine.inspection import alive_nodes, ask

_SECONDS_TO_ANSWER = 120
_NODES_NAMED = 3


def mixed_processors() -> str | None:
    """Return a notice that names the kinds of processor that fit tasks, if there are several."""
    workers = [node for node in alive_nodes() if node.cpus]
    if len(workers) < 2:
        return None
    asked = {node: ask(node, processor_kind, seconds=_SECONDS_TO_ANSWER) for node in workers}
    addresses = defaultdict(list)
    for node, answer in asked.items():
        with suppress(RuntimeError):  # The check of versions reports a node that does not answer.
            addresses[answer()].append(node.address)
    if len(addresses) < 2:
        return None
    kinds = "; ".join(f"{kind} on {_some(found)}" for kind, found in sorted(addresses.items()))
    return (
        f"The nodes have unlike processors: {kinds}. They round differently, so a network's "
        "results depend on the node that fits it. To repeat a study exactly, use one kind."
    )


def _some(addresses: list[str]) -> str:
    more = len(addresses) - _NODES_NAMED
    return ", ".join(addresses[:_NODES_NAMED]) + (f" and {more} more" if more > 0 else "")
