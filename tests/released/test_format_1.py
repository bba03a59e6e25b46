"""A study folder and its MLflow store as format 1 wrote them. Every release must open
them whole."""

import gzip
import json
import shutil

import polars as pl
import polars.selectors as cs
import pytest

import hyperlens
from hyperlens.results import follow, open_snapshot
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest
from hyperlens.store.snapshot import read_snapshot
from hyperlens.tracking.database import embedded_uri
from hyperlens_dashboards.app import make_app
from hyperlens_dashboards.report import render_report
from tests.helpers import ROOT, pending_tasks, running_only
from tests.released.surface import draw_page
from tests.tracking.helpers import sync

FIXTURE = ROOT / "tests/fixtures/format-1"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())
RELEASED = json.loads((ROOT / "tests/fixtures/surfaces/0.2.0.json").read_text())
ANALYSED = ROOT / "tests/fixtures/format-1-analyses"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE / "folder", tmp_path / "folder")


@pytest.mark.slow
def test_it_opens_whole(folder):
    results = hyperlens.load(folder)
    for name, rows in EXPECTED["tables"].items():
        assert results.table(name)[list(rows[0])].to_dicts() == [pytest.approx(row) for row in rows]
    for model, total in EXPECTED["sums of forecasts"].items():
        assert results.forecasts(model, validation=6)["forecast"].sum() == pytest.approx(total)
    filled = [name for name in TABLES if not results.table(name).is_empty()]
    of_any_study = list(TABLES)[: list(TABLES).index("disclosure") + 1]
    assert filled == [name for name in of_any_study if name != "countries"]
    assert "_R²-of-every-model_" in render_report(results)


def test_its_snapshot_gives_every_table(folder):
    snapshot = read_snapshot(folder / "snapshot.zip")
    results, names = hyperlens.load(folder), [name for name in TABLES if name != "warnings"]
    # These came later, and need forecasts.
    later = ("hurdles", "haircuts", "capacity", "decay", "portfolio_returns")
    for name in (*later, "firm_percentiles", "firms_by_size"):
        assert TABLES[name](snapshot).schema == results.table(name).schema
        names.remove(name)
    names.remove("disclosure")
    earlier = results.table("disclosure").filter(pl.col("setting") != "fitted with")  # Came later.
    assert len(TABLES["disclosure"](snapshot)) == len(earlier)
    assert [len(TABLES[name](snapshot)) for name in names] == [len(results.table(n)) for n in names]
    # Some warnings need forecasts, which it lacks.
    assert set(TABLES["warnings"](snapshot).rows()) <= set(results.table("warnings").rows())


def test_running_it_again_would_fit_nothing(folder):
    assert pending_tasks(FIXTURE / "study.yaml", None, folder) == []


@pytest.mark.slow
def test_its_mlflow_store_keeps_its_runs_and_gains_the_new_metrics(folder):
    from mlflow import MlflowClient

    (folder / "mlflow.db").write_bytes(gzip.decompress((FIXTURE / "mlflow.db.gz").read_bytes()))
    results = hyperlens.load(folder)
    sync(results)
    runs = MlflowClient(embedded_uri(folder)).search_runs(["1"], "tags.`hyperlens.kind` = 'config'")
    assert sorted(run.info.run_id for run in runs) == EXPECTED["config runs"]
    for run in runs:
        row = results.table("configs").filter(config=run.data.params["config"])
        assert run.data.metrics.get("r2_from_selection") == row["r2_from_selection"][0]


def test_its_analyses_are_found_under_their_keys_and_none_is_computed_again(tmp_path):
    folder, wanted = shutil.copytree(ANALYSED / "folder", tmp_path / "folder"), []
    results = run_backtest(
        ANALYSED / "study.yaml",
        None,
        folder,
        running_only(lambda tasks: wanted.extend(tasks) or []),
    )
    assert wanted == []
    for name, expected in json.loads((ANALYSED / "expected.json").read_text()).items():
        table = results.table(name)
        table = table[[column for column in table.columns if f"table {name} {column}" in RELEASED]]
        total = sum(table.select(cs.float().abs().sum()).row(0))
        assert {"rows": len(table), "sum": total} == pytest.approx(expected), name


@pytest.mark.slow
def test_it_gets_selection_from_its_forecasts_and_the_other_parts_from_a_run_that_fits_nothing(
    folder,
):
    before = {path: path.read_bytes() for path in folder.glob("*/*.parquet")}
    opened = hyperlens.load(folder).table("configs").filter(status="ok")
    assert opened["r2_from_mean"].count() == 0
    for model, config, months, ours in opened[
        "model", "config", "validation_months", "r2_from_selection"
    ].rows():
        rows = hyperlens.load(folder).forecasts(model, config=config, validation=months)
        r, f = pl.col("return"), pl.col("forecast")
        sums = rows.group_by("month").agg(gain=r.var(0) - (r - f).var(0), zero=(r**2).mean()).sum()
        assert ours == pytest.approx(sums["gain"][0] / sums["zero"][0], abs=1e-12)
    results = run_backtest(FIXTURE / "study.yaml", None, folder)
    results.details.save_snapshot()  # As a run ends.
    again = results.table("configs").filter(status="ok")
    assert {path: path.read_bytes() for path in folder.glob("*/*.parquet")} == before
    assert again["r2_from_timing"].count() == len(opened)
    (folder / "snapshot.zip").unlink()
    for path in folder.glob("forecasts/*"):  # What was made up from them is now kept.
        path.write_bytes(bytes(len(before[path])))
    later = hyperlens.load(folder).table("configs").filter(status="ok")
    assert later["r2_from_selection"].equals(opened["r2_from_selection"])


@pytest.mark.slow
def test_a_released_snapshot_alone_shows_every_page_and_says_that_it_cannot_judge_skill():
    """As a dashboard gets it from MLflow."""
    results = open_snapshot(ANALYSED / "snapshot.zip")
    client = make_app([lambda: results, follow(ANALYSED / "folder")]).server.test_client()
    for path in (name.removeprefix("route ") for name, kind in RELEASED.items() if kind == "page"):
        page = draw_page(client, path)["parts"]["data"]["html"]
        assert "<figure" in page
        assert ("Skill is unclear: an older hyperlens" in page) == (path == "/")
