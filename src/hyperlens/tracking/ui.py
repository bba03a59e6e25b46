"""MLflow's own web interface on a study folder, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hyperlens.common.errors import InputError
from hyperlens.common.links import runs_page
from hyperlens.results import MLFLOW_DATABASE
from hyperlens.tracking.database import artifact_root, prepare_database

_HOST = "127.0.0.1"
_OFFLINE = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}


@contextmanager
def serve(folder: Path, port: int) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run MLflow's server on a study folder, for the length of the block.

    Gives the address once the server answers, and the server's process.
    """
    if not (folder / MLFLOW_DATABASE).exists():
        raise InputError(
            f"{folder}: it has no {MLFLOW_DATABASE}. Create it with: hyperlens sync {folder}"
        )
    if _answers(port):
        raise InputError(f"port {port} is in use. Choose another with --port.")
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--backend-store-uri", prepare_database(folder), "--workers", "1"]
    command += ["--default-artifact-root", artifact_root(folder), "--no-serve-artifacts"]
    with tempfile.TemporaryFile() as output:
        server = subprocess.Popen(
            command, env=os.environ | _OFFLINE, stdout=output, stderr=output, start_new_session=True
        )
        try:
            while not _answers(port):
                if server.poll() is not None:
                    output.seek(0)
                    raise RuntimeError(f"MLflow did not start:\n{output.read().decode()[-2000:]}")
                time.sleep(0.2)
            yield runs_page(f"http://{_HOST}:{port}", "1"), server
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)  # It starts a process of its own.
            server.wait()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
