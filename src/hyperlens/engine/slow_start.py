"""Let our own Ray start slowly: from a cold network disk, its processes take minutes to import."""

import importlib
import inspect
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from unittest.mock import patch

import psutil

_SECONDS = 600
#: The waits that Ray lets a user set.
LONG_WAITS = {
    "RAY_gcs_server_port_wait_time_s": str(_SECONDS),
    "RAY_raylet_start_wait_time_s": str(_SECONDS),
    "RAY_worker_register_timeout_seconds": str(_SECONDS),
    "RAY_agent_register_timeout_ms": str(1000 * _SECONDS),
}
_NOT_IN_USE = -1


@contextmanager
def without_fixed_waits() -> Iterator[None]:
    """Get round the two waits that no setting lifts.

    A raylet gives its agents 15 s to say which ports they chose, so it is told them beforehand.
    The driver gives the raylet 30 s, and here waits for as long as the raylet lives.
    """
    from ray._private import services

    ray = importlib.import_module("ray._raylet")
    start_raylet: Callable[..., Any] = services.start_raylet
    get_node: Callable[..., Any] = services.get_node
    deadline = time.monotonic() + _SECONDS

    def start_with_ports(*arguments: Any, **options: Any) -> Any:
        given = inspect.signature(start_raylet).bind(*arguments, **options).arguments
        for name in (
            ray.METRICS_AGENT_PORT_NAME,
            ray.METRICS_EXPORT_PORT_NAME,
            ray.DASHBOARD_AGENT_LISTEN_PORT_NAME,
        ):  # These serve Ray's dashboard, which is off.
            ray.persist_port(given["session_dir"], given["node_id"], name, _NOT_IN_USE)
        return start_raylet(**given | {"runtime_env_agent_port": _reserve_port()})

    def await_node(*arguments: Any) -> Any:
        while time.monotonic() < deadline and _raylet_lives():
            with suppress(RuntimeError):
                return get_node(*arguments)
            time.sleep(0.1)
        return get_node(*arguments)

    with patch.multiple(services, start_raylet=start_with_ports, get_node=await_node):
        yield


def _reserve_port() -> int:
    """A free port that, for the next minute, the system gives only to those who ask for it.

    That is how long it remembers a connection that the port's side closed first.
    """
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = server.getsockname()
        with socket.create_connection(address):
            server.accept()[0].close()
    return int(address[1])


def _raylet_lives() -> bool:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child.name().startswith("raylet") and child.status() != psutil.STATUS_ZOMBIE:
                return True
    return False
