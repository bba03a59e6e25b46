"""What a run publishes: the report, the snapshot and the MLflow mirror."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from hyperlens.analyses.registry import missing_requests
from hyperlens.common.credentials import masked
from hyperlens.common.errors import log
from hyperlens.results import Results
from hyperlens.store.files import REPORT, SNAPSHOT, write_atomically
from hyperlens.store.folder import StudyFolder
from hyperlens.store.receipt import Receipt
from hyperlens.store.snapshot import Snapshot
from hyperlens.store.study import StoredStudy
from hyperlens.tracking.background import BackgroundMirror, MirrorError


class Publisher(AbstractContextManager["Publisher"]):
    """Is told of a run's results as they are stored. This one leaves them in the folder."""

    def __init__(self, folder: StudyFolder) -> None:
        self._folder = folder

    def start(self) -> None:
        """Prepare for results, while the first are being fitted."""

    def update(self) -> None:
        """Take note that more rows of the tables are final."""

    def finish(self) -> Results:
        """Publish what is left, and return the study's results."""
        return Results(StoredStudy(self._folder))

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, OSError):
            raise OSError(
                f"cannot write to {self._folder.path} ({error.strerror or error}). What was "
                "finished is stored: make room, and the same command resumes."
            ) from error


class ReportPublisher(Publisher):
    """Mirrors results to MLflow as they arrive, and ends with the report and the snapshot."""

    def __init__(self, folder: StudyFolder, tracking_uri: str | None = None) -> None:
        super().__init__(folder)
        self._store = tracking_uri and masked(tracking_uri)
        self._mirror = BackgroundMirror(lambda: Results(StoredStudy(folder)), tracking_uri)

    def start(self) -> None:
        """Create the folder's own MLflow database, which takes seconds."""
        if self._store is None:
            self._mirror.refresh()

    def update(self) -> None:
        """Bring MLflow up to date, in the background."""
        self._mirror.refresh()

    def finish(self) -> Results:
        """Write the report and the snapshot and complete the mirror, unless they are current."""
        folder, store = self._folder, self._store
        study, receipt, mirrored = StoredStudy(folder), Receipt(folder.path), True
        results, current = Results(study), receipt.has_mirror(store)
        if receipt.has_tables():
            snapshot = Snapshot(folder.path / SNAPSHOT)
            study.saved, study.mlflow = snapshot.saved, snapshot.mlflow
        else:
            write_report(results)
            results.details.save_snapshot()
        try:
            if store or not current:  # Another store may have lost runs since.
                self._mirror.finish(results, _shared_report, concluded=current)
        except MirrorError as error:
            log.warning("%s", error)
            mirrored = False
        if study.progress[0] == study.progress[1] and not missing_requests(study):
            receipt.write(store, mirrored=mirrored)
        return results

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._mirror.stop(patience=2)
        super().__exit__(kind, error, traceback)


PublisherFactory = Callable[[StudyFolder], Publisher]


def write_report(results: Results) -> Path:
    """Write the report into the study's folder, and give its path."""
    from hyperlens_dashboards.report import render_report

    write_atomically(results.path / REPORT, render_report(results).encode())
    return results.path / REPORT


def _shared_report(results: Results) -> str:
    """The report for MLflow, once the folder's is current. Only predictions name firms."""
    from hyperlens_dashboards.report import render_shared_report

    if results.table("track_record").is_empty():
        return (results.path / REPORT).read_text("utf-8")
    return render_shared_report(results)
