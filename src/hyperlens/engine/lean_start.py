"""Start our own Ray without the processes that have no work here. Each takes a second to import."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

#: Idle workers import this while the driver does.
PRELOAD = {"RAY_preload_python_modules": "hyperlens.engine.trials"}
_UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_AGENT = "--dashboard_agent_command="
# A raylet ends if its agent does, and closes the agent's input when it ends itself.
_IDLE = subprocess.list2cmdline([sys.executable, "-S", "-c", "open(0).read()"])


@contextmanager
def without_unused_processes() -> Iterator[None]:
    """Leave out the dashboard and its agent, the autoscaler and the forwarding of logs."""
    from ray._private import node, services

    start_process: Callable[..., Any] = services.start_ray_process

    def start_without_agent(command: list[str], *arguments: Any, **options: Any) -> Any:
        command = [_AGENT + _IDLE if word.startswith(_AGENT) else word for word in command]
        return start_process(command, *arguments, **options)

    unused: dict[str, Any] = dict.fromkeys(_UNUSED_SERVICES, lambda *_, **__: None)
    with (
        patch.multiple(node.Node, **unused),
        patch.object(services, "start_ray_process", start_without_agent),
    ):
        yield
