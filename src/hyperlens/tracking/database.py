"""The MLflow store inside a study folder."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from hyperlens.results import MLFLOW_DATABASE

_ARTIFACTS = "mlflow-artifacts"


def embedded_uri(folder: Path) -> str:
    """The tracking URI of a folder's own database."""
    return f"sqlite:///{quote((folder / MLFLOW_DATABASE).resolve().as_posix(), safe='/:')}"


def artifact_root(folder: Path) -> str:
    """The URI under which a folder's own store keeps artifacts."""
    return (folder / _ARTIFACTS).resolve().as_uri()


def follow_folder(folder: Path) -> None:
    """Mend the paths of artifacts if the folder has moved: MLflow records absolute ones."""
    if not (folder / MLFLOW_DATABASE).exists():
        return
    new = artifact_root(folder)
    with closing(sqlite3.connect(folder / MLFLOW_DATABASE)) as database, database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return
        for (old,) in database.execute("SELECT artifact_location FROM experiments").fetchall():
            if old and old != new and old.startswith("file:") and old.endswith(_ARTIFACTS):
                for table, column in (
                    ("experiments", "artifact_location"),
                    ("runs", "artifact_uri"),
                ):
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": old, "new": new},
                    )
