"""Start a Ray of our own that listens on loopback and calls nobody, or join the user's."""

import gc
import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

from hyperlens.common.credentials import cause_of, masked
from hyperlens.common.errors import InputError
from hyperlens.common.macos import LARGE_OBJECT_STORE, object_store_bytes
from hyperlens.common.variables import environment
from hyperlens.engine.lean_start import LEAN_ENVIRONMENT, without_unused_processes
from hyperlens.engine.slow_start import LONG_WAITS, without_fixed_waits
from hyperlens.models.gpu import has_apple_gpu

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # The study folder is the record, not Tune's.
}
_Value = TypeVar("_Value")
_SECONDS_BEFORE_RAY = 3
_LONGEST_SOCKET_FOLDER = 20  # Ray's socket paths add 80 characters, and the system allows 107.


def local_cpus() -> int:
    """The CPUs that this process may use, as Ray counts them: within a container's quota."""
    from ray._private.utils import get_num_cpus

    with silenced("ray"):
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1 << 20
        return max(1, min(int(get_num_cpus()), allowed))


@contextmanager
def ray_session(cpus: int | None = None, address: str | None = None) -> Iterator[Path]:
    """Run Ray for the length of the block, and give a scratch folder.

    If the process already has Ray running, that one is used.
    """
    parent = tempfile.gettempdir()
    parent = parent if len(parent) <= _LONGEST_SOCKET_FOLDER or os.name == "nt" else "/tmp"
    with (
        tempfile.TemporaryDirectory(prefix="hl", dir=parent, ignore_cleanup_errors=True) as scratch,
        environment(_QUIET),
    ):
        import ray  # It adds a variable, which is safe only after `environment`.

        with silenced("ray"):
            if ray.is_initialized():
                yield Path(scratch)
            else:
                with _joined(address) if address else _embedded(Path(scratch), cpus):
                    yield Path(scratch)


class LazyRay(ExitStack):
    """A Ray session that starts when it is first needed, and ends with the block."""

    def __init__(self, cpus: int | None, address: str | None) -> None:
        super().__init__()
        self._cpus, self.address = cpus, address
        self._scratch: Path | None = None

    def start(self) -> Path:
        """Start it, unless it runs, and give its scratch folder."""
        if self._scratch is None:
            self._scratch = self.enter_context(ray_session(self._cpus, self.address))
        return self._scratch

    def beside(self, work: Callable[[], _Value]) -> _Value:
        """Do the work, and start Ray meanwhile if it takes long. Most bad input fails sooner.

        It is the work that gets a thread: Ray's processes end with the thread that started them.
        """
        result: Future[_Value] = Future()

        def do() -> None:
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=do, name="panel", daemon=True).start()
        if not wait([result], _SECONDS_BEFORE_RAY).done:
            self.start()
        return result.result()


@contextmanager
def _joined(address: str) -> Iterator[None]:
    import ray

    try:
        _initialise(address)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(
            f"--address {masked(address)}: cannot join Ray ({cause_of(error, address)}). "
            "Check it with `ray status`, or leave --address out to run on this machine."
        ) from None
    try:
        yield
    finally:
        _shut_down()


@contextmanager
def _embedded(scratch: Path, cpus: int | None) -> Iterator[None]:
    """Run a Ray of our own, which listens on loopback and calls nobody.

    Even with usage statistics off, Ray asks three cloud metadata addresses who it is unless
    ~/ray_bootstrap_config.yaml exists. Its processes therefore get a home of their own.
    """
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    own_home = {
        "HOME": str(scratch),
        "USERPROFILE": str(scratch),
        # Packages installed with --user, and compiled kernels, stay where they are.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
    }
    private = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    # Ray reads both once per process, which may have been before now.
    clustered, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    AuthenticationTokenLoader.instance().reset_cache()
    with environment(private):
        try:
            with (
                environment(own_home | LONG_WAITS | LEAN_ENVIRONMENT | LARGE_OBJECT_STORE),
                without_fixed_waits(),
                without_unused_processes(),
            ):
                _initialise(
                    "local",
                    num_cpus=cpus or local_cpus(),
                    num_gpus=0 if has_apple_gpu() else None,  # Ray would count it.
                    object_store_memory=object_store_bytes(),
                    include_dashboard=False,
                    _temp_dir=str(scratch),
                )
            yield
        finally:
            _shut_down()
            ray_constants.ENABLE_RAY_CLUSTER = clustered
            AuthenticationTokenLoader.instance().reset_cache()


def _initialise(address: str, **options: Any) -> None:
    import ray

    on_termination = signal.getsignal(signal.SIGTERM)
    # Ray would record the command line, with any password in it, in its logs and list of jobs.
    with patch("ray._private.utils.get_entrypoint_name", lambda: "hyperlens"):
        ray.init(address, configure_logging=False, log_to_driver=False, **options)
    # Ray replaces the program's handler with one that prints a stack trace.
    if callable(on_termination) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, on_termination)


def _shut_down() -> None:
    """Shut Ray down with the garbage collector paused.

    Ray ends the whole process if another thread collects one of its handles during shutdown.
    """
    import ray

    gc.collect()
    collecting = gc.isenabled()
    gc.disable()
    try:
        ray.shutdown()
    finally:
        if collecting:
            gc.enable()


@contextmanager
def silenced(name: str) -> Iterator[None]:
    """Keep a library's logger quiet for the length of the block."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
