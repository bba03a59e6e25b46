"""MLflow's own web interface on a study folder, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

from hyperlens.common.errors import InputError, log
from hyperlens.common.links import runs_page
from hyperlens.results import MLFLOW_DATABASE, Stage, StudyResults
from hyperlens.tracking.artifacts import artifact_root
from hyperlens.tracking.database import embedded_uri, has_experiment, open_store
from hyperlens.tracking.experiment import DESCRIPTION_TAG, open_experiment, save_view, with_notice

_HOST = "127.0.0.1"
_SECONDS_BETWEEN_LOOKS = 3
_BEHIND = "The study is finished, but MLflow may be behind. `hyperlens sync` completes it."
_OFFLINE = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}


@contextmanager
def serve(results: StudyResults, port: int) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run MLflow's server on a study folder, for the length of the block.

    Gives the address once the server answers, and the server's process.
    """
    folder = results.path
    _wait_for_experiment(results)
    if not (folder / MLFLOW_DATABASE).exists():
        raise InputError(
            f"{folder}: it has no {MLFLOW_DATABASE}. Create it with: hyperlens sync {folder}"
        )
    if _answers(port):
        raise InputError(f"port {port} is in use. Choose another with --port.")
    client = open_store(folder, None)
    experiment = open_experiment(client, results.name)
    save_view(client, experiment, results.details.manifest)
    _describe_state(results)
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


def _wait_for_experiment(results: StudyResults) -> None:
    """Wait while a run is yet to create the database and the experiment, which one alone may do."""

    def is_coming() -> bool:
        is_running = results.details.state().stage is Stage.RUNNING
        return is_running and not has_experiment(results.path, results.name)

    if is_coming():
        log.info("Waiting for `hyperlens run` to write to %s.", results.path / MLFLOW_DATABASE)
    while is_coming():
        time.sleep(0.5)


def report_state(latest: Callable[[], StudyResults], until: "subprocess.Popen[bytes]") -> None:
    """Say how far the study has got, on the terminal and in MLflow, until this server ends."""
    said = None
    while until.poll() is None:
        results = latest()
        if (stage := results.details.state().stage) is not said:
            log.info("%s", _describe_state(results) or "The study is finished.")
            said = stage
        with suppress(subprocess.TimeoutExpired):
            until.wait(_SECONDS_BETWEEN_LOOKS)


def _describe_state(results: StudyResults) -> str:
    """Put any reason why MLflow lacks results at the top of its description, and return it."""
    state = results.details.state()
    notice = {
        Stage.RUNNING: "The study is running, so more runs are to come.",
        Stage.STOPPED: state.text,
        Stage.FINISHED: "" if results.details.mlflow else _BEHIND,
    }[state.stage]
    client = open_store(results.path, None)
    experiment = client.get_experiment(open_experiment(client, results.name))
    earlier = experiment.tags.get(DESCRIPTION_TAG, "")
    if (text := with_notice(earlier, notice)) != earlier:
        client.set_experiment_tag(experiment.experiment_id, DESCRIPTION_TAG, text)
    return notice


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
