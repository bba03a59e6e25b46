import gzip
import sqlite3
from contextlib import closing

import pytest
from alembic import command
from mlflow import MlflowClient
from mlflow.store.db.utils import _get_alembic_config
from sqlalchemy import create_engine

from hyperlens import InputError
from hyperlens.common.sqlite import sqlite_uri
from hyperlens.tracking.database import embedded_uri, prepare_database
from tests.helpers import ROOT, market
from tests.tracking.helpers import lassos, mirrored, of_kind


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


@pytest.fixture
def database(tmp_path):
    """A released store, in which a user has written a note."""
    path = tmp_path / "my study 100%" / "mlflow.db"
    path.parent.mkdir()
    path.write_bytes(gzip.decompress((ROOT / "tests/fixtures/format-1/mlflow.db.gz").read_bytes()))
    sql(path, "INSERT INTO tags SELECT 'mlflow.note.content', 'mine', min(run_uuid) FROM runs")
    return path


def test_sqlalchemy_opens_the_very_file_whatever_is_in_its_path(tmp_path):
    path = tmp_path / "a b %20 #é'" / "x.db"
    path.parent.mkdir()
    create_engine(sqlite_uri(path)).connect().close()
    assert list(tmp_path.rglob("*.db")) == [path]


@pytest.mark.slow
def test_store_of_an_older_mlflow_is_backed_up_and_migrated_with_its_notes(database, caplog):
    command.downgrade(_get_alembic_config(sqlite_uri(database)), "-2")
    ((old,),) = sql(database, "SELECT * FROM alembic_version")
    runs = MlflowClient(prepare_database(database.parent)).search_runs(["1"])
    assert [run.data.tags.get("mlflow.note.content") for run in runs].count("mine") == 1
    backup = database.with_name(f"mlflow.db.{old}")
    assert sql(backup, "SELECT * FROM alembic_version") == [(old,)]
    assert len(runs) == len(sql(backup, "SELECT * FROM runs"))
    assert set(database.parent.iterdir()) == {database, backup}
    assert backup.name in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("schema", "message"), [("from the future", "a newer MLflow"), ("451aebb31d03", "cannot migr")]
)
def test_store_that_cannot_be_migrated_is_refused_and_left_as_it_was(database, schema, message):
    sql(database, f"UPDATE alembic_version SET version_num = '{schema}'")
    before = database.read_bytes()
    with pytest.raises(InputError, match=message):
        prepare_database(database.parent)
    assert {p: p.read_bytes() for p in database.parent.iterdir()} == {database: before}


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["truncated", "half made"])
def test_broken_store_is_rebuilt(database, fault):
    folder = database.parent
    (folder / "scores").mkdir()
    if fault == "truncated":
        database.write_bytes(database.read_bytes()[:50_000])
    else:
        sql(database, "DELETE FROM runs")
        sql(database, "UPDATE alembic_version SET version_num = '451aebb31d03'")
    assert len(of_kind(mirrored(lassos(0.001), market(), folder), "config")) == 1
    assert (folder / "mlflow.db.damaged").exists() == (fault == "truncated")
    assert MlflowClient(embedded_uri(folder)).get_experiment_by_name("format-1") is None
