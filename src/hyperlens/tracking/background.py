"""Keep the mirror up to date from a thread, so that a slow or absent MLflow never holds up fits."""

import shlex
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from hyperlens.common.credentials import cause_of, masked
from hyperlens.common.errors import InputError, log
from hyperlens.results import StudyResults

if TYPE_CHECKING:
    from hyperlens.tracking.mirror import Mirror


class MirrorError(RuntimeError):
    """MLflow could not be brought up to date. The study folder is unharmed."""


class BackgroundMirror:
    """Updates the mirror in a thread while a study runs, and completes it at the end."""

    def __init__(
        self,
        read_results: Callable[[], StudyResults],
        tracking_uri: str | None,
        *,
        adopt: bool = False,
    ) -> None:
        self._read_results, self._tracking_uri, self._adopt = read_results, tracking_uri, adopt
        self._mirror: Mirror | None = None
        self._parted = False
        self._wanted, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow, name="mlflow-mirror", daemon=True)

    def refresh(self) -> None:
        """Ask for an update. Requests that arrive during one are served together."""
        if self._thread.ident is None:
            self._thread.start()
        self._wanted.set()

    def stop(self, patience: float | None = None) -> None:
        """End the thread, and wait for it: at most `patience` seconds, if that is given."""
        self._stopping.set()
        self._wanted.set()
        if self._thread.ident is not None:
            self._thread.join(patience)

    def finish(
        self,
        results: StudyResults,
        report: Callable[[StudyResults], str],
        *,
        concluded: bool = False,
    ) -> None:
        """Complete the mirror, artifacts included. `report` gives the HTML that is to be logged.

        If these results were `concluded` there before, and no run is missing, nothing is sent.
        """
        self.stop()
        if self._tracking_uri is not None:
            self._disconnect()  # Ask the server what it has: a request may have been repeated.
        uri = self._tracking_uri
        sync = ["hyperlens", "sync", str(results.path)]
        sync += ["--tracking-uri", masked(uri)] if uri else []
        try:
            mirror = self._connected(results)
            mirror.update(results)
            if mirror.has_created or not concluded or not mirror.has_verdicts(results):
                mirror.conclude(results, report(results))
        except Exception as error:
            if self._adopt and isinstance(error, InputError):
                raise
            raise MirrorError(
                f"MLflow is not up to date: {cause_of(error, uri)}\nThe study folder is complete "
                f"without it. When MLflow is mended, run: {shlex.join(sync)}"
            ) from None
        if self._parted or mirror.parted:
            log.warning(
                "This folder is a copy, or came from another disk, so it got MLflow runs of its "
                "own. If no other folder needs the earlier ones, take them over with: %s --adopt",
                shlex.join(sync),
            )

    def _connected(self, results: StudyResults) -> "Mirror":
        from hyperlens.tracking.mirror import Mirror

        if self._mirror is None:
            manifest = results.details.manifest
            self._mirror = Mirror(results.path, manifest, self._tracking_uri, adopt=self._adopt)
        return self._mirror

    def _disconnect(self) -> None:
        self._parted |= self._mirror is not None and self._mirror.parted
        self._mirror = None

    def _follow(self) -> None:
        while self._wanted.wait() and not self._stopping.is_set():
            self._wanted.clear()
            try:
                results = self._read_results()
                self._connected(results).update(results, self._stopping.is_set)
            except Exception:
                self._disconnect()  # Reconnect next time; `finish` reports a fault that lasts.
            if self._stopping.is_set():
                return
