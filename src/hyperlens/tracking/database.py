"""The MLflow store inside a study folder."""

import gc
import itertools
import logging
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import mlflow.db
from alembic.script import ScriptDirectory
from mlflow import MlflowClient

from hyperlens.common.cache import cache_folder
from hyperlens.common.credentials import cause_of
from hyperlens.common.errors import InputError, log
from hyperlens.common.sqlite import sqlite_file, sqlite_uri
from hyperlens.results import MLFLOW_DATABASE
from hyperlens.tracking.artifacts import follow_database
from hyperlens.tracking.client import open_client

_MIGRATIONS = ScriptDirectory(Path(mlflow.__file__).parent / "store" / "db_migrations")


def embedded_uri(folder: Path) -> str:
    """The tracking URI of a folder's own database."""
    return sqlite_uri((folder / MLFLOW_DATABASE).resolve())


def open_store(folder: Path, tracking_uri: str | None) -> MlflowClient:
    """A client for writing to this store, or else to the folder's own."""
    client = open_client(tracking_uri or prepare_database(folder))
    if database := sqlite_file(tracking_uri or ""):
        follow_database(database, always=False)
    return client


def has_experiment(folder: Path, name: str) -> bool:
    """Whether the folder's own database has this experiment. It only reads."""
    path = folder / MLFLOW_DATABASE
    if not path.exists():
        return False
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
        found = database.execute("SELECT 1 FROM experiments WHERE name = ?", [name])
        return found.fetchone() is not None
    return False


def prepare_database(folder: Path) -> str:
    """Make the folder's database one that the installed MLflow opens, and give its URI."""
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    path, uri = (folder / MLFLOW_DATABASE).resolve(), embedded_uri(folder)
    schema = _schema_of(path)
    if schema is None:
        _create(path)
    elif schema != _MIGRATIONS.get_current_head():
        if schema not in {migration.revision for migration in _MIGRATIONS.walk_revisions()}:
            raise InputError(
                f"{path}: a newer MLflow than {mlflow.__version__} wrote it (schema {schema}). "
                "Upgrade MLflow, or move the file away to have it rebuilt without your notes."
            )
        backup = _unused_name(path, schema)
        copy_database(path, backup)
        try:
            _build(path, source=backup)
        except Exception as error:
            backup.unlink()
            raise InputError(
                f"{path}: MLflow {mlflow.__version__} cannot migrate it ({cause_of(error)}), and "
                "it is unchanged. Install the MLflow that wrote it, or move the file away to have "
                "it rebuilt without your notes."
            ) from None
        log.warning("%s was migrated for this MLflow; %s is the old one.", path, backup.name)
    follow_database(path, always=True)
    return uri


def _schema_of(path: Path) -> str | None:
    """The database's schema revision, or None if it has to be built. A damaged one is set aside."""
    if not path.exists():
        return None
    try:
        with closing(sqlite3.connect(path)) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if not {"alembic_version", "runs"} <= tables:
                return None
            # Without a run it holds nothing of the user's, and may have been cut off half made.
            (runs,) = database.execute("SELECT count(*) FROM runs").fetchone()
            row = database.execute("SELECT version_num FROM alembic_version").fetchone()
            usable = row and (runs or row[0] == _MIGRATIONS.get_current_head())
            return str(row[0]) if usable else None
    except sqlite3.OperationalError:  # Locked, or on a full disk: not damaged.
        raise
    except sqlite3.DatabaseError:
        kept = path.rename(_unused_name(path, "damaged"))
        log.warning("%s is damaged, and is rebuilt; %s is the old one.", path, kept.name)
        return None


def _create(path: Path) -> None:
    """Create an empty database. That takes MLflow seconds, so the cache keeps one."""
    cache = cache_folder()
    empty = cache and cache / "mlflow" / f"{mlflow.__version__}.db"
    if empty and empty.exists():
        with suppress(sqlite3.Error):
            copy_database(empty, path)
            if _schema_of(path):
                return
    _build(path, source=None)
    if empty:
        with suppress(OSError):
            empty.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, partial := empty.with_suffix(f".{os.getpid()}"))
            partial.replace(empty)


def _build(path: Path, source: Path | None) -> None:
    """Create the database, or migrate `source` into it. Migrations cannot be undone, so aside."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        aside = Path(scratch, path.name)
        if source is not None:
            copy_database(source, aside)
        mlflow.db.upgrade.main([sqlite_uri(aside)], standalone_mode=False)
        copy_database(aside, path)
        gc.collect()  # MLflow leaves its connection open, and Windows removes no open file.


def copy_database(source: Path, target: Path) -> None:
    """Copy a database in one transaction, which also serves those who have the target open."""
    with closing(sqlite3.connect(source)) as read, closing(sqlite3.connect(target)) as written:
        read.backup(written)


def _unused_name(path: Path, label: str) -> Path:
    names = (f"{path.name}.{label}" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
    return next(unused for unused in map(path.with_name, names) if not unused.exists())
