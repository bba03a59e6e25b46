"""A run with nothing to fit makes only what is no longer current."""

import os
import shutil
import subprocess
import sys
import time

import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import Results
from hyperlens.engine import cluster
from hyperlens.engine.warm_up import warming_up
from hyperlens.models.registry import FAMILIES
from hyperlens.results.registry import TABLES
from hyperlens.spec.study import read_study
from hyperlens.store.folder import StudyFolder
from hyperlens.store.saved import read_finished_table
from hyperlens.store.study import StoredStudy
from hyperlens.tracking import database
from tests.helpers import market, study_of
from tests.tracking.helpers import runs_of

STUDY = study_of({"m": {"family": "lasso", "grid": {"alpha": [0.0001, 0.001]}}}, refit_every=24)
DERIVED = ("report.html", "snapshot.zip", "mlflow.db")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    hyperlens.run(STUDY, market(), folder := tmp_path_factory.mktemp("finished"), inline=True)
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "ray_session", None)  # Nothing here has work for it.
    hyperlens.run(STUDY, market(), copy := shutil.copytree(finished, tmp_path / "out"))
    return copy


def remade(folder, study=STUDY, **options):
    before = {
        name: (folder / name).exists() and (folder / name).stat().st_mtime_ns for name in DERIVED
    }
    hyperlens.run(study, market(), folder, **options)
    return {name for name in DERIVED if (folder / name).stat().st_mtime_ns != before[name]}


def test_nothing_is_made_again_and_the_tables_are_the_folders(folder):
    assert remade(folder) == set()
    assert read_finished_table(folder, "configs")
    again, whole = hyperlens.run(STUDY, market(), folder), Results(StoredStudy(StudyFolder(folder)))
    for name in TABLES:
        for quick in (again, hyperlens.load(folder)):
            assert_frame_equal(quick.table(name), whole.table(name))
    assert_frame_equal(again.forecasts("m", validation=6), whole.forecasts("m", validation=6))


@pytest.mark.parametrize("name", [*DERIVED, "derived.json"])
def test_damaged_file_is_made_again(folder, name):
    (folder / name).write_bytes(b"[1")
    assert (name if name in DERIVED else "report.html") in remade(folder)
    assert remade(folder) == set()


def test_lost_artifacts_are_logged_again(finished):
    shutil.rmtree(finished / "mlflow-artifacts")
    remade(finished)
    assert list(finished.glob("mlflow-artifacts/**/report.html"))


def test_other_settings_or_other_code_make_them_again(folder, monkeypatch):
    costly = STUDY | {"portfolios": {"cost_bps": 77}}
    assert remade(folder, costly) == set(DERIVED)
    monkeypatch.setattr("hyperlens.store.derived.code_fingerprint", lambda: "a correction")
    assert not read_finished_table(folder, "configs")
    assert "report.html" in remade(folder, costly)


def test_table_notices_damaged_forecasts(folder, caplog):
    next(folder.glob("forecasts/*")).write_bytes(b"")
    assert not read_finished_table(folder, "configs")
    hyperlens.load(folder)
    assert "damaged" in caplog.text


def test_another_store_is_checked_and_gets_back_a_run_that_it_lost(folder, tmp_path):
    uri = database.prepare_database(tmp_path)
    assert remade(folder, tracking_uri=uri) == {"snapshot.zip"}  # It holds the runs' ids.
    assert remade(folder, tracking_uri=uri) == set()
    client, runs = runs_of(None, uri=uri)
    client.delete_run(
        next(r for r in runs if r.data.tags["hyperlens.kind"] == "verdict").info.run_id
    )
    remade(folder, tracking_uri=uri)
    assert len(runs_of(None, uri=uri)[1]) == len(runs)


def test_empty_store_is_copied_from_the_cache_unless_that_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERLENS_CACHE", str(tmp_path / "cache"))
    built, build = [], database._build
    monkeypatch.setattr(
        database,
        "_build",
        lambda path, source: [built.append(path.parent.name), build(path, source)],
    )
    for name in "abc":
        if name == "c":
            next(tmp_path.glob("cache/mlflow/*.db")).write_bytes(b"not a database" * 99)
        (tmp_path / name).mkdir()
        database.prepare_database(tmp_path / name)
    assert built == ["a", "c"]


def test_ray_starts_beside_slow_work_only_and_its_error_comes_through(monkeypatch):
    started = []
    monkeypatch.setattr(cluster.LazyRay, "start", lambda ray: started.append(True))
    with pytest.raises(ZeroDivisionError):
        cluster.LazyRay(None, None).beside(lambda: 1 / 0)
    assert not started

    def slow():
        while not started:
            time.sleep(0.01)
        return "panel"

    monkeypatch.setattr(cluster, "_SECONDS_BEFORE_RAY", 0)
    assert cluster.LazyRay(None, None).beside(slow) == "panel"


def test_home_in_a_path_is_the_users_even_while_ray_has_another(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    document = read_study(STUDY, FAMILIES).document
    monkeypatch.setenv("HOME", "/elsewhere")
    assert document.path("~/a.csv") == tmp_path / "a.csv"


def test_kernels_are_compiled_once_for_an_installation(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPERLENS_CACHE", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    study = read_study(study_of({"m": {"family": "forest"}}), FAMILIES)
    with warming_up(study):
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("compiled/*"))) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.1)
    assert list(tmp_path.glob("numba/*/ensemble._predict*.nbc"))
    assert list(tmp_path.glob("numba/*/holding.hold_legs*.nbc"))
    monkeypatch.setattr(subprocess, "Popen", None)
    with warming_up(study):
        pass


def test_table_imports_no_heavy_library(folder):
    script = "import sys; from hyperlens.cli.commands import app; app(standalone_mode=False)\n"
    heavy = {"numba", "pandas", "scipy", "ray", "mlflow", "plotly", "hyperlens.results"}
    script += f"print({heavy} & {{*sys.modules}})"
    command = [sys.executable, "-c", script, "table", folder, "configs"]
    assert subprocess.check_output(command, text=True, env=os.environ).endswith("set()\n")
