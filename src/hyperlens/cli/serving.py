"""What the commands that serve pages have in common."""

import sys
import time
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hyperlens.cli.signals import interrupt_on
from hyperlens.common.errors import InputError, log
from hyperlens.results import StudyResults, follow
from hyperlens.results.opening import is_package
from hyperlens.store.folder import StudyFolder

_SECONDS_FOR_A_RUN_TO_START = 10


@contextmanager
def until_stopped() -> Iterator[None]:
    """Run the block until Ctrl-C, a hang-up or a request to terminate ends it quietly."""
    interrupt_on("SIGTERM", "SIGHUP")
    with suppress(KeyboardInterrupt):
        yield


def announce(address: str, *, browser: bool) -> None:
    """Print a server's address, and open it if asked to and on a terminal."""
    print(address, flush=True)
    log.info("Press Ctrl-C to stop.")
    if browser and sys.stdout.isatty():
        webbrowser.open(address)


def wait_for_study(path: Path) -> None:
    """Wait while a run that has just been started has not yet made this a study folder."""
    folder, patience = StudyFolder(path), time.monotonic() + _SECONDS_FOR_A_RUN_TO_START

    def may_yet_start() -> bool:
        return _is_missing_or_empty(path) and time.monotonic() < patience

    def is_coming() -> bool:
        return folder.is_being_prepared() or may_yet_start()

    if is_coming():
        log.info("%s holds no study yet. Waiting for `hyperlens run` to read its data.", path)
        # A run makes its lock an instant before it holds it, so one look is not enough.
        misses = 0
        while misses < 2:
            time.sleep(0.1)
            misses = 0 if is_coming() else misses + 1


def _is_missing_or_empty(path: Path) -> bool:
    try:
        return not any(path.iterdir())
    except OSError as error:  # Any other fault is reported when the folder is opened.
        return isinstance(error, FileNotFoundError)


def study_sources(
    folders: list[Path], tracking_uri: str | None, names: list[str]
) -> list[Callable[[], StudyResults]]:
    """For each study named to `dashboard`, a function that gives its present results."""
    if bool(tracking_uri) != bool(names) or not 1 <= len(folders) + len(names) <= 2:
        raise InputError(
            "dashboard: name one study or two, each as a folder or as --tracking-uri URI "
            "--study NAME."
        )
    for folder in folders:
        if not is_package(folder):
            wait_for_study(folder)
    return [*map(follow, folders), *(_from_mlflow(tracking_uri or "", name) for name in names)]


def _from_mlflow(tracking_uri: str, name: str) -> Callable[[], StudyResults]:
    from hyperlens.tracking.fetch import fetch_study

    study = fetch_study(tracking_uri, name)
    return lambda: study
