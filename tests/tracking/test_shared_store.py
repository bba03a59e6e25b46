"""Several folders, and copies of one, on one MLflow store."""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import hyperlens
from hyperlens.tracking.database import embedded_uri
from hyperlens.tracking.experiment import experiment_name
from tests.helpers import market, running_only
from tests.tracking.helpers import lassos, mirrored, of_kind, runs_of, sync

pytestmark = pytest.mark.slow


@pytest.fixture
def store(empty_store, tmp_path):
    return embedded_uri(shutil.copytree(empty_store, tmp_path / "store"))


@pytest.fixture
def log(store, tmp_path):
    """Runs lassos in a folder, and gives the ids of all runs in the store."""
    return lambda name, *alphas, **options: {
        run.info.run_id
        for run in mirrored(lassos(*alphas), market(), tmp_path / name, store, **options)
    }


def remove_marks(store):
    """Make the runs look like those of hyperlens 0.2."""
    client, runs = runs_of(None, uri=store)
    for run in runs:
        for tag in {"hyperlens.folder", "hyperlens.plan"} & run.data.tags.keys():
            client.delete_tag(run.info.run_id, tag)


@pytest.mark.parametrize("released", [False, True])
def test_copy_and_original_each_retire_only_their_own_runs(log, store, tmp_path, caplog, released):
    original = log("a", 0.1, 0.2)
    if released:
        remove_marks(store)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert log("b", 0.1, 0.2) == original
    assert "--adopt" not in caplog.text
    both = log("b", 0.3)
    assert (len(original), len(both), original < both) == (5, 9, True)
    assert "--adopt" in caplog.text
    after = log("a", 0.1)
    assert (len(after), len(after & original), both - original < after) == (8, 2, True)


def test_copy_of_an_unfinished_study_adds_nothing_for_the_original_to_retire(log, tmp_path):
    original = log("a", 0.1, new_executor=running_only(lambda tasks: []))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    of_copy = log("b", 0.1, 0.2) - original
    assert len(of_copy) == 5
    assert of_copy < log("a", 0.1)


def test_renamed_folder_keeps_its_runs_and_retires_them(log, tmp_path):
    before = log("a", 0.1, 0.2)
    (tmp_path / "a").rename(tmp_path / "b")
    assert log("b", 0.1, 0.2) == before
    after = log("b", 0.1)
    assert (len(after), len(after & before)) == (4, 2)


def test_folder_from_another_disk_can_take_its_earlier_runs_over(log, store, tmp_path):
    before = log("a", 0.1, 0.2)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    shutil.rmtree(tmp_path / "a")
    assert len(log("b", 0.1, 0.3)) == 10
    client, runs = runs_of(None, uri=store)
    for run in runs:
        client.set_tag(run.info.run_id, "earlier" if run.info.run_id in before else "later", "yes")
    results = hyperlens.load(tmp_path / "b")
    sync(results, store, adopt=True)
    runs = runs_of(None, uri=store)[1]
    (parent,), configs = of_kind(runs, "model"), of_kind(runs, "config")
    kept = {run.data.params["alpha"]: run.info.run_id in before for run in configs}
    assert (len(runs), kept) == (5, {"0.1": True, "0.3": False})
    assert {run.data.tags["mlflow.parentRunId"] for run in configs} == {parent.info.run_id}
    assert {"earlier", "later"} <= parent.data.tags.keys()
    assert len(log("b", 0.1)) == 4


def test_adoption_is_refused_while_it_could_take_a_third_folders_runs(log, store, tmp_path):
    log("a", 0.1)
    for name, alpha in (("b", 0.2), ("c", 0.3)):
        shutil.copytree(tmp_path / "a", tmp_path / name)
        before = log(name, alpha)
    results = hyperlens.load(tmp_path / "c")
    with pytest.raises(hyperlens.InputError, match="several other folders"):
        sync(results, store, adopt=True)
    assert log("b", 0.2) == before


def test_copy_that_adds_a_model_does_not_come_to_own_unmarked_runs(log, store, tmp_path):
    original = log("a", 0.1)
    remove_marks(store)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    wider = lassos(0.1)
    wider["models"]["other"] = {"family": "ols"}
    mirrored(wider, market(), tmp_path / "b", store)
    assert original < log("b", 0.3)


def test_on_databricks_the_experiment_is_a_path_in_the_users_folder(monkeypatch):
    class Workspace(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/api/2.0/preview/scim/v2/Me" else 404)
            self.end_headers()
            self.wfile.write(json.dumps({"userName": "me@example.org"}).encode())

    with HTTPServer(("127.0.0.1", 0), Workspace) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("DATABRICKS_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("DATABRICKS_TOKEN", "a token")
        monkeypatch.setenv("MLFLOW_ENABLE_DB_SDK", "false")
        assert experiment_name("a/b", "databricks") == "/Users/me@example.org/a_b"
        server.shutdown()
    assert experiment_name("/Shared/a", "databricks://profile") == "/Shared/a"
    assert experiment_name("a/b", "http://127.0.0.1:5000") == "a/b"
