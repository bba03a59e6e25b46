"""Remove from a folder's own MLflow store the runs that no longer apply."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from mlflow.entities import ViewType

from hyperlens.results import MLFLOW_DATABASE, REPORT, RESOLVED_STUDY
from hyperlens.tracking.artifacts import ARTIFACTS, OF_THE_STUDY
from hyperlens.tracking.client import delete_for_good, forget_store
from hyperlens.tracking.database import copy_database, embedded_uri, open_store
from hyperlens.tracking.entries import CONCLUSIONS
from hyperlens.tracking.experiment import DESCRIPTION_TAG, users_text
from hyperlens.tracking.mirror import SNAPSHOT_TAG
from hyperlens.tracking.runs import LoggedRun, logged_runs

_OUR_ARTIFACTS = {*OF_THE_STUDY, RESOLVED_STUDY, "data.json", "versions.json", "trials.json"}
_OUR_ARTIFACTS |= {f"{name}.csv" for name in CONCLUSIONS}


def prune_runs(folder: Path, study_id: str, *, dry_run: bool) -> tuple[int, int]:
    """Remove the study's deleted runs, but none to which a user has added a tag, note or file.

    Returns:
        How many runs that is, and the bytes that it frees.
    """
    database = folder / MLFLOW_DATABASE
    if not database.exists():
        return 0, 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if dry_run:  # Only doing it tells by how much the database shrinks.
            copy_database(database, Path(scratch, MLFLOW_DATABASE))
        store = Path(scratch) if dry_run else folder
        client, removed, unused = open_store(store, None), [], []
        size = (store / MLFLOW_DATABASE).stat().st_size
        for experiment in (found.experiment_id for found in client.search_experiments()):
            for run in logged_runs(client, experiment, study_id, ViewType.DELETED_ONLY):
                files = _artifacts(folder, run)
                if _is_all_ours(run, files):
                    removed.append(run.id)
                unused += [
                    path for path in files if run.id in removed[-1:] or path.name in OF_THE_STUDY
                ]
            for run in logged_runs(client, experiment, study_id):
                if run.tags["hyperlens.kind"] == "model" and SNAPSHOT_TAG not in run.tags:
                    unused += [path for path in _artifacts(folder, run) if path.name == REPORT]
        freed = sum(path.stat().st_size for path in unused)
        if not dry_run:
            for path in unused:
                path.unlink()
        for run_id in removed:
            if not dry_run:
                shutil.rmtree(folder / ARTIFACTS / run_id, ignore_errors=True)
            delete_for_good(client, run_id)
        forget_store(embedded_uri(store))
        if removed:
            with closing(sqlite3.connect(store / MLFLOW_DATABASE)) as connection:
                connection.execute("VACUUM")
        return len(removed), freed + size - (store / MLFLOW_DATABASE).stat().st_size


def _artifacts(folder: Path, run: LoggedRun) -> list[Path]:
    """Found by their place in the folder: the paths in a copied database lead to the original."""
    return list((folder / ARTIFACTS / run.id).glob("artifacts/*"))


def _is_all_ours(run: LoggedRun, artifacts: list[Path]) -> bool:
    tags = run.users_tags
    has_notes = users_text(tags.pop(DESCRIPTION_TAG, ""))
    return not tags and not has_notes and {path.name for path in artifacts} <= _OUR_ARTIFACTS
