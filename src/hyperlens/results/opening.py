"""Ways to get a study's `StudyResults`."""

import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted, listed
from hyperlens.results.results import StudyResults
from hyperlens.results.state import state_of
from hyperlens.store.files import SNAPSHOT, revision_of
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import read_manifest
from hyperlens.store.package.archive import read_archive
from hyperlens.store.package.contents import read_study_files
from hyperlens.store.snapshot import open_study, read_snapshot
from hyperlens.store.study import ScoredStudy, StoredStudy

_SECONDS_BETWEEN_LOOKS = 3


def open_folder(folder: str | os.PathLike[str]) -> StoredStudy:
    """Open a study folder, and warn if it is not finished."""
    study = open_study(StudyFolder(Path(folder)))
    state = state_of(study)
    if state.stored < state.wanted:
        log.warning(
            "%s is not finished (%s to go): some rows are `pending`. `hyperlens run` resumes it.",
            folder,
            counted(state.wanted - state.stored, "result"),
        )
    elif state.to_come:
        log.warning("%s lacks the %s. `hyperlens run` adds them.", folder, listed(state.to_come))
    return study


def open_package(path: Path) -> ScoredStudy:
    """Open a replication package, unless its files were changed after it was written."""
    archive = read_archive(path)
    if changes := archive.changes():
        raise InputError(
            f"{path}: not as it was exported: {listed(changes, 3)}. `hyperlens verify` says more."
        )
    return read_study_files(archive)


def open_folder_or_package(path: str | os.PathLike[str]) -> ScoredStudy:
    """Open a study folder, or a replication package."""
    return open_package(Path(path)) if is_package(Path(path)) else open_folder(path)


def is_package(path: Path) -> bool:
    """Whether a user means a replication package by this path."""
    return path.suffix.lower() == ".zip" and not path.is_dir()


def open_snapshot(path: Path) -> StudyResults:
    """Open a study from its snapshot alone: it has every table, but no forecasts."""
    return StudyResults(read_snapshot(path))


def follow(path: Path) -> Callable[[], StudyResults]:
    """A function that gives a folder's results as they now stand, for looking at its tables.

    It gives the same object for as long as the folder stays the same.
    """
    if is_package(path):
        packaged = StudyResults(open_package(path))
        return lambda: packaged
    read_manifest(path)
    folder, lock = StudyFolder(path), threading.Lock()
    was_in_use, results = folder.in_use(), StudyResults(open_study(folder))
    looked, snapshot_seen = time.monotonic(), _snapshot_time(folder)

    def latest() -> StudyResults:
        nonlocal results, looked, snapshot_seen, was_in_use
        with lock:
            # Once a run has ended, the results of a moment ago would pass for a stopped study's.
            ended = was_in_use and not folder.in_use()
            if ended or time.monotonic() - looked > _SECONDS_BETWEEN_LOOKS:
                was_in_use = folder.in_use()
                snapshot_time = _snapshot_time(folder)
                if (revision_of(folder.path), snapshot_time) != (
                    results.details.revision,
                    snapshot_seen,
                ):
                    snapshot_seen, results = snapshot_time, StudyResults(open_study(folder))
                looked = time.monotonic()
            return results

    return latest


def _snapshot_time(folder: StudyFolder) -> int | None:
    path = folder.path / SNAPSHOT
    return path.stat().st_mtime_ns if path.exists() else None
