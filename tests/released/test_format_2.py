"""A study folder with designs and rules, as format 2 wrote it. Every release must open it whole."""

import json
import shutil

import polars as pl
import pytest

import hyperlens
from hyperlens.results import open_snapshot
from hyperlens.runner import run_backtest
from hyperlens_dashboards.report import render_report
from tests.helpers import ROOT, market, pending_tasks, recording, study_of

FIXTURE = ROOT / "tests/fixtures/format-2"


@pytest.mark.slow
def test_it_and_its_snapshot_open_whole_and_nothing_would_be_fitted(tmp_path):
    folder = shutil.copytree(FIXTURE / "folder", tmp_path / "folder")
    for results in (hyperlens.load(folder), open_snapshot(folder / "snapshot.zip")):
        for name, expected in json.loads((FIXTURE / "expected.json").read_text()).items():
            table = results.table(name)
            sums = table.select(pl.col(*expected["sums"]).abs().sum()).row(0, named=True)
            assert (len(table), sums) == (expected["rows"], pytest.approx(expected["sums"])), name
        assert "_Specification-curve-of" in render_report(results)
    assert pending_tasks(FIXTURE / "study.yaml", None, folder) == []


def test_its_snapshot_alone_says_that_its_verdict_is_by_the_gain_from_selection():
    card = open_snapshot(FIXTURE / "folder/snapshot.zip").table("scorecard")
    assert card["answer"].str.contains("by the gain from selection, since an older").all()
    assert card["selection_p"].equals(card["skill_p"])


@pytest.mark.slow
def test_only_its_normalised_nets_from_stacks_with_and_without_dropout_are_refitted(
    tmp_path, caplog
):
    def net(layers, dropout, **others):
        grid = {"layers": layers, "dropout": dropout, "batch_norm": True, "epochs": 2}
        return {"family": "network", "grid": grid | others}

    search = {"trials": 3, "space": {"dropout": [0, 0.1]}}
    models = {
        "mixed": net(1, [0, 0.1]),
        "searched": {"family": "network", "grid": {"batch_norm": True, "epochs": 2}},
        "all with": net(2, [0.1, 0.2]),
        "none with": net(3, 0),
        "not normalised": net(1, [0, 0.1], batch_norm=False),
    }
    models["searched"]["search"] = search
    study = study_of(models, refit_every=24)
    right = run_backtest(study, market(), tmp_path).table("configs").drop("seconds", strict=False)
    for path in tmp_path.glob("scores/*"):
        as_released = pl.read_parquet(path).drop("software")
        as_released.write_parquet(path.rename(path.with_name(f"0{path.name}")))
        forecasts = tmp_path / "forecasts" / path.name
        forecasts.rename(forecasts.with_name(f"0{path.name}"))
    refitted = []
    again = run_backtest(study, market(), tmp_path, recording(refitted))
    assert {name for task in refitted for name in task.models} == {"mixed", "searched"}
    assert "Hyperlens 0.3 made a mistake in 3 stored fits" in caplog.text
    assert again.table("configs").drop("seconds", strict=False).equals(right)
    assert pending_tasks(study, market(), tmp_path) == []
