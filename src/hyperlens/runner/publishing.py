"""What a run publishes: the report, the snapshot and the MLflow mirror."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from hyperlens.common.credentials import masked
from hyperlens.common.digests import digest
from hyperlens.common.errors import log
from hyperlens.loading import Results
from hyperlens.results import StudyResults
from hyperlens.store.derived import DerivedCache
from hyperlens.store.files import MLFLOW_DATABASE, REPORT, SNAPSHOT
from hyperlens.store.folder import StudyFolder
from hyperlens.store.snapshot import open_study
from hyperlens.store.study import StoredStudy
from hyperlens.tracking.background import BackgroundMirror, MirrorError

_MIRROR = "mirror"  # Among the derived files.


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
        self._mirror = BackgroundMirror(lambda: StudyResults(StoredStudy(folder)), tracking_uri)

    def start(self) -> None:
        """Create the folder's own MLflow database, which takes seconds."""
        if self._store is None:
            self._mirror.refresh()

    def update(self) -> None:
        """Bring MLflow up to date, in the background."""
        self._mirror.refresh()

    def finish(self) -> Results:
        """Write the report and the snapshot and complete the mirror, unless they are current."""
        study, derived = open_study(self._folder), self._folder.derived
        results = Results(study)
        if not derived.is_fresh(REPORT, study.revision):
            write_report(results)
        is_mirrored = derived.is_fresh(_MIRROR, self._mirror_inputs(study.revision))
        if not derived.is_fresh(SNAPSHOT, study.revision):
            results.details.save_snapshot()
            is_mirrored = False  # The mirror writes its runs' ids into the snapshot.
        try:
            if self._store or not is_mirrored:  # Another store may have lost runs since.
                self._mirror.finish(results, _shared_report, concluded=is_mirrored)
                derived.mark(_MIRROR, self._mirror_inputs(study.revision))
        except MirrorError as error:
            log.warning("%s", error)
        return results

    def _mirror_inputs(self, revision: str) -> str:
        """A fingerprint of the results and their store. The folder's own must also be untouched."""
        folder = self._folder.path.resolve()  # MLflow records absolute paths.
        if self._store:
            return digest(revision, str(folder), self._store)
        own = (
            *folder.glob(MLFLOW_DATABASE),
            *folder.glob(f"mlflow-artifacts/*/artifacts/{REPORT}"),
        )
        return digest(revision, str(folder), sorted(path.stat().st_mtime_ns for path in own))

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._mirror.stop(patience=2)
        super().__exit__(kind, error, traceback)


PublisherFactory = Callable[[StudyFolder], Publisher]


def write_report(results: StudyResults) -> Path:
    """Write the report into the study's folder, and give its path."""
    from hyperlens_dashboards.report import render_report

    report = render_report(results).encode()
    return DerivedCache(results.path).write(REPORT, results.details.revision, report)


def _shared_report(results: StudyResults) -> str:
    """The report for MLflow, once the folder's is current. Only predictions name firms."""
    from hyperlens_dashboards.report import render_shared_report

    if results.table("track_record").is_empty():
        return (results.path / REPORT).read_text("utf-8")
    return render_shared_report(results)
