"""Start our own Ray without the processes that have no work here. Each takes a second to import."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

LEAN_ENVIRONMENT = {
    "RAY_preload_python_modules": "hyperlens.engine.trials",  # While the driver imports it too.
    "SPT_NOENV": "1",  # Or a process that renames itself loses the variables that the reaper reads.
}
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_AGENT = "--dashboard_agent_command="
# A raylet ends if its agent does, so something must take the agent's place.
_REAPER = subprocess.list2cmdline([sys.executable, "-P", "-m", "hyperlens.engine.reaper"])


@contextmanager
def without_unused_processes() -> Iterator[None]:
    """Leave out the dashboard and its agent, the autoscaler and the forwarding of logs."""
    from ray._private import node, services

    start_process: Callable[..., Any] = services.start_ray_process

    def start_without_agent(command: list[str], *arguments: Any, **options: Any) -> Any:
        command = [_AGENT + _REAPER if word.startswith(_AGENT) else word for word in command]
        return start_process(command, *arguments, **options)

    unused: dict[str, Any] = dict.fromkeys(_UNUSED_SERVICES, lambda *_, **__: None)
    with (
        patch.multiple(node.Node, **unused),
        patch.object(services, "start_ray_process", start_without_agent),
    ):
        yield
