"""Stores that were copied, moved or deleted, and where their artifacts go."""

import shutil
from types import SimpleNamespace

import pytest

from hyperlens.tracking.artifacts import artifact_location
from hyperlens.tracking.database import embedded_uri
from hyperlens.tracking.fetch import fetch_study
from tests.helpers import contents, market
from tests.tracking.helpers import lassos, mirrored, of_kind

pytestmark = pytest.mark.slow


@pytest.fixture
def original(empty_store, tmp_path):
    folder = shutil.copytree(empty_store, tmp_path / "original")
    (folder / "scores").mkdir()
    mirrored(lassos(0.1), market(), folder)
    return folder


def alphas(store):
    return fetch_study(embedded_uri(store), "test").table("configs")["alpha"].to_list()


def test_store_of_a_copied_or_moved_folder_gives_its_own_study_and_is_only_read(original):
    copy = shutil.copytree(original, original.with_name("copy"))
    mirrored(lassos(0.1, 0.2), market(), original)
    before = contents(copy)
    assert (alphas(original), alphas(copy)) == ([0.1, 0.2], [0.1])
    assert contents(copy) == before
    assert alphas(original.rename(original.with_name("moved"))) == [0.1, 0.2]


@pytest.mark.parametrize("named", [False, True], ids=["its own store", "the same by its URI"])
def test_copy_writes_nothing_into_the_original(original, named):
    copy, before = shutil.copytree(original, original.with_name("copy")), contents(original)
    mirrored(lassos(0.1, 0.2), market(), copy, embedded_uri(copy) if named else None)
    assert contents(original) == before
    assert alphas(copy) == [0.1, 0.2]


def test_folder_that_is_deleted_and_run_again_gets_its_runs(original):
    shutil.rmtree(original)
    assert len(of_kind(mirrored(lassos(0.2, 0.3), market(), original), "config")) == 2
    assert alphas(shutil.copytree(original, original.with_name("read anew"))) == [0.2, 0.3]


def test_sqlite_store_keeps_its_artifacts_beside_itself(empty_store, tmp_path, monkeypatch):
    store = shutil.copytree(empty_store, tmp_path / "store")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    mirrored(lassos(0.1), market(), tmp_path / "out", "sqlite:///../store/mlflow.db")
    assert not list((tmp_path / "here").iterdir())
    assert alphas(store.rename(tmp_path / "moved")) == [0.1]


@pytest.mark.parametrize(
    ("default", "expected"),
    [
        ("s3://bucket/runs/0", "s3://bucket/runs"),
        ("/shared/artifacts/0", "/shared/artifacts"),
        ("/where/it/first/ran/mlruns/0", None),
        ("mlflow-artifacts:/0", None),  # Only the server that proxies them can write there.
    ],
)
def test_other_database_uses_its_owners_root_or_says_where_else(
    default, expected, tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    client = SimpleNamespace(
        tracking_uri="postgresql+psycopg2://127.0.0.1/mlflow",
        get_experiment=lambda _: SimpleNamespace(artifact_location=default),
    )
    own = tmp_path / "hyperlens/mlflow-artifacts"
    assert artifact_location(client) == (expected or own.as_uri())
    assert (str(own) in caplog.text) == (expected is None)
