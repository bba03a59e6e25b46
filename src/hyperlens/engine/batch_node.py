"""A node of a Ray cluster that lives for one batch job. infra/slurm.sh runs this module.

python -m hyperlens.engine.batch_node start ADDRESS [FLAG...]    # flags of `ray start`
python -m hyperlens.engine.batch_node count HEAD:PORT            # prints the nodes that are up
"""

import os
import sys
from unittest.mock import patch

from hyperlens.engine.lean_start import LEAN_ENVIRONMENT, without_unused_processes
from hyperlens.engine.slow_start import LONG_WAITS, without_fixed_waits


def _start(address: str, *flags: str) -> None:
    # Told to stop, Ray would wait 30 s for its work, which is when SLURM kills it.
    os.environ.update(LEAN_ENVIRONMENT | LONG_WAITS, RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S="0")
    from ray._private import node, services
    from ray.scripts.scripts import cli

    # Even when it is given its address, Ray looks it up by the route to a public DNS server.
    # The variable stops that in the node's other processes. This one has read it already.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with (
        patch.object(services, "node_ip_address_from_perspective", lambda _: address),
        patch.object(node.Node, "start_ray_client_server", lambda _: None),
        without_fixed_waits(),
        without_unused_processes(),
    ):
        cli(["start", "--block", "--node-ip-address", address, *flags])


def _count(head: str) -> None:
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    nodes = GcsClient(head).get_all_node_info().values()
    print(sum(node.state == node.ALIVE for node in nodes))


if __name__ == "__main__":
    if sys.argv[1] == "start":
        _start(*sys.argv[2:])
    else:
        _count(sys.argv[2])
