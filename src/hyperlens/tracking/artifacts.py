"""Where a store keeps its artifacts. MLflow records absolute paths, and guesses them badly."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from mlflow import MlflowClient
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.db.db_types import DATABASE_ENGINES

from hyperlens.common.errors import log
from hyperlens.common.sqlite import sqlite_file
from hyperlens.results import REPORT, SNAPSHOT

ARTIFACTS = "mlflow-artifacts"
OLD_FIGURES = "box-plots-and-cssed.html"  # Hyperlens 0.3 gave each model one, and the report too.
OF_THE_STUDY = (REPORT, SNAPSHOT, OLD_FIGURES)  # The large ones, which one run holds for all.


def artifact_root(folder: Path) -> str:
    """The URI under which a SQLite store in this folder keeps artifacts."""
    return (folder / ARTIFACTS).resolve().as_uri()


def is_database(uri: str) -> bool:
    """Whether the URI is that of a bare database, with no server to keep artifacts."""
    return uri.partition(":")[0].partition("+")[0] in DATABASE_ENGINES


def artifact_location(client: MlflowClient) -> str | None:
    """Where a new experiment is to keep its artifacts, or None if the store decides that.

    For a bare database MLflow would take ./mlruns, wherever the command was run.
    """
    if not is_database(client.tracking_uri):
        return None
    if database := sqlite_file(client.tracking_uri):
        return artifact_root(database.parent)
    # The default experiment shows the root that the store's owner has set, if any.
    root = str(client.get_experiment("0").artifact_location).rpartition("/")[0]
    if urlsplit(root).scheme != "mlflow-artifacts" and not root.endswith("mlruns"):
        return root
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "hyperlens")
    log.warning(
        "The database has no place for artifacts, so they are kept in %s. For other machines to "
        "read them, log to an MLflow server instead.",
        data / ARTIFACTS,
    )
    return artifact_root(data)


def remove_artifacts(client: MlflowClient, run: str, names: Iterable[str]) -> None:
    """Remove those of these artifacts that a run has. A store that forbids it gets them emptied."""
    for name in {artifact.path for artifact in client.list_artifacts(run)} & set(names):
        try:
            uri = client.get_run(run).info.artifact_uri
            get_artifact_repository(uri, tracking_uri=client.tracking_uri).delete_artifacts(name)
        except Exception:  # Each kind of storage refuses with an error of its own.
            client.log_text(run, "This has moved to the run of the study's first model.", name)


def moved_artifacts(database: Path, run: str) -> Path | None:
    """A run's artifacts if they lie beside this database, wherever it says that they are."""
    beside = database.parent / ARTIFACTS / run / "artifacts"
    return beside if beside.is_dir() else None


def follow_database(path: Path, *, always: bool) -> None:
    """Mend the paths of artifacts after a SQLite store was moved or copied.

    Unless `always`, only if they came along: a store's owner may keep them elsewhere.
    """
    new = artifact_root(path.parent)
    with closing(sqlite3.connect(path)) as database, database:
        experiments = "SELECT experiment_id, artifact_location FROM experiments"
        for experiment, old in database.execute(experiments).fetchall():
            if not old or old == new or not (old.startswith("file:") and old.endswith(ARTIFACTS)):
                continue
            runs = database.execute(
                "SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment]
            )
            if not always and not any(moved_artifacts(path, run) for (run,) in runs.fetchall()):
                continue
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )
