"""A folder with a design, an external model and a track record, as hyperlens 0.3 wrote it."""

import gzip
import json
import shutil

import polars as pl
import pytest

import hyperlens
from hyperlens.prediction.month import PredictionRequest
from hyperlens.results import open_snapshot
from hyperlens.runner import run_backtest, run_prediction
from hyperlens_dashboards.report import render_report
from tests.helpers import ROOT, contents, pending_tasks, recording
from tests.tracking.helpers import of_kind, runs_of, sync

FIXTURE = ROOT / "tests/fixtures/format-2-record"
STUDY = FIXTURE / "study.yaml"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE / "folder", tmp_path / "folder")


def assert_whole(results, *, without=()):
    for name, expected in EXPECTED["tables"].items():
        if name in without:
            continue
        table = results.predictions() if name == "predictions()" else results.table(name)
        if name == "disclosure":
            table = table.filter(pl.col("setting") != "fitted with")  # These rows came later.
        sums = {column: table[column].cast(pl.Float64).abs().sum() for column in expected["sums"]}
        assert (len(table), sums) == (expected["rows"], pytest.approx(expected["sums"])), name


@pytest.mark.slow
def test_it_and_its_snapshot_open_whole(folder):
    assert_whole(hyperlens.load(folder))
    assert_whole(open_snapshot(folder / "snapshot.zip"), without=["predictions()"])
    for results in (hyperlens.load(folder), open_snapshot(folder / "snapshot.zip")):
        assert "Track record" in render_report(results)


@pytest.mark.slow
def test_running_predicting_and_cleaning_fit_nothing_and_keep_the_record(folder):
    record, fitted = contents(folder / "predictions"), []
    assert pending_tasks(STUDY, None, folder) == []
    assert_whole(run_backtest(STUDY, None, folder))
    run_prediction(STUDY, None, folder, PredictionRequest(weights=True), recording(fitted))
    assert hyperlens.clean(folder)["bytes"].sum() > 0
    assert (fitted, contents(folder / "predictions")) == ([], record)
    assert_whole(hyperlens.load(folder))


@pytest.mark.slow
def test_its_mlflow_store_keeps_its_runs(folder):
    (folder / "mlflow.db").write_bytes(gzip.decompress((FIXTURE / "mlflow.db.gz").read_bytes()))
    sync(run_backtest(STUDY, None, folder))
    hyperlens.clean(folder)
    runs = of_kind(runs_of(folder, "format-2-record")[1], "config")
    assert sorted(run.info.run_id for run in runs) == EXPECTED["config runs"]
