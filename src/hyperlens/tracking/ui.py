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

import psutil

from hyperlens.common.errors import InputError
from hyperlens.common.links import runs_page
from hyperlens.results import MLFLOW_DATABASE, StudyResults
from hyperlens.tracking.artifacts import artifact_root
from hyperlens.tracking.database import embedded_uri, open_store
from hyperlens.tracking.experiment import open_experiment, save_view

_HOST = "127.0.0.1"
_OFFLINE = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}


@contextmanager
def serve(results: StudyResults, port: int) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run MLflow's server on a study folder, for the length of the block.

    Gives the address once the server answers, and the server's process.
    """
    folder = results.path
    if not (folder / MLFLOW_DATABASE).exists():
        raise InputError(
            f"{folder}: it has no {MLFLOW_DATABASE}. Create it with: hyperlens sync {folder}"
        )
    if _answers(port):
        raise InputError(f"port {port} is in use. Choose another with --port.")
    client = open_store(folder, None)
    experiment = open_experiment(client, results.name)
    save_view(client, experiment, results.details.manifest)
    command = [sys.executable, "-m", "mlflow", "server", "--host", _HOST, "--port", str(port)]
    command += ["--backend-store-uri", embedded_uri(folder), "--workers", "1"]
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
            yield runs_page(f"http://{_HOST}:{port}", experiment), server
        finally:
            _end(server)


def _end(server: "subprocess.Popen[bytes]") -> None:
    """End the server and the processes that it has started."""
    with suppress(ProcessLookupError, psutil.Error):
        if hasattr(os, "killpg"):
            os.killpg(server.pid, signal.SIGTERM)
        else:  # Windows.
            for process in (*psutil.Process(server.pid).children(recursive=True), server):
                process.terminate()
    server.wait()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
