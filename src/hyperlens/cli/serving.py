"""What the commands that serve pages have in common."""

import signal
import sys
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hyperlens.common.errors import InputError, log
from hyperlens.results import StudyResults, follow


@contextmanager
def until_stopped() -> Iterator[None]:
    """Run the block until Ctrl-C, a hang-up or a request to terminate ends it quietly."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):  # Windows has no hang-up.
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


def announce(address: str, *, browser: bool) -> None:
    """Print a server's address, and open it if asked to and on a terminal."""
    print(address, flush=True)
    log.info("Press Ctrl-C to stop.")
    if browser and sys.stdout.isatty():
        webbrowser.open(address)


def study_sources(
    folders: list[Path], tracking_uri: str | None, names: list[str]
) -> list[Callable[[], StudyResults]]:
    """For each study named to `dashboard`, a function that gives its present results."""
    if bool(tracking_uri) != bool(names) or not 1 <= len(folders) + len(names) <= 2:
        raise InputError(
            "dashboard: name one study or two, each as a folder or as --tracking-uri URI "
            "--study NAME."
        )
    return [*map(follow, folders), *(_from_mlflow(tracking_uri or "", name) for name in names)]


def _from_mlflow(tracking_uri: str, name: str) -> Callable[[], StudyResults]:
    from hyperlens.tracking.fetch import fetch_study

    study = fetch_study(tracking_uri, name)
    return lambda: study
