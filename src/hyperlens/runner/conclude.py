"""What a run ends with: the report, the snapshot and the MLflow mirror."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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


@contextmanager
def concluding(
    folder: StudyFolder, tracking_uri: str | None
) -> Iterator[tuple[BackgroundMirror, Callable[[], Results]]]:
    """For a block that writes results: the mirror, and the function to end the block with."""
    mirror = BackgroundMirror(lambda: Results(StoredStudy(folder)), tracking_uri)
    try:
        yield mirror, partial(_conclude, folder, mirror, tracking_uri and masked(tracking_uri))
    except OSError as error:
        raise OSError(
            f"cannot write to {folder.path} ({error.strerror or error}). What was finished is "
            "stored: make room, and the same command resumes."
        ) from error
    finally:
        mirror.stop(patience=2)


def _conclude(folder: StudyFolder, mirror: BackgroundMirror, store: str | None) -> Results:
    """Write the report and the snapshot and complete the mirror, unless they are current."""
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
            mirror.finish(results, _shared_report, concluded=current)
    except MirrorError as error:
        log.warning("%s", error)
        mirrored = False
    if study.progress[0] == study.progress[1] and not missing_requests(study):
        receipt.write(store, mirrored=mirrored)
    return results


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
