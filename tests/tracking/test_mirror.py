import json
import shutil
from collections import Counter
from pathlib import Path

import polars as pl
import pytest
from mlflow import MlflowClient

import hyperlens
from hyperlens.common.links import runs_page
from hyperlens.evaluation.metrics import PART_METRICS
from hyperlens.runner import run_backtest
from hyperlens.tracking.database import embedded_uri
from hyperlens.tracking.fetch import fetch_study
from hyperlens.tracking.mirror import Mirror
from hyperlens.tracking.ui import serve
from tests.helpers import command, free_port, market, running_only, study_of
from tests.tracking.helpers import lassos, mirrored, of_kind, runs_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("kind", "table"), [("config", "configs"), ("validated", "validated")])
def test_each_row_is_one_child_run_with_its_params_and_metrics(whole_run, kind, table):
    results = hyperlens.load(whole_run.folder)
    client, runs = runs_of(whole_run.folder, results.name)
    parents = {run.info.run_id: run.info.run_name for run in of_kind(runs, "model")}
    found = {
        (
            parents[r.data.tags["mlflow.parentRunId"]],
            r.data.params.get("config"),
            r.data.params.get("validation_months"),
        ): r
        for r in of_kind(runs, kind)
    }
    assert len(of_kind(runs, kind)) == len(found) == len(results.table(table))
    for row in results.table(table).iter_rows(named=True):
        run = found[
            row["model"],
            row.get("config"),
            row["validation_months"] and str(row["validation_months"]),
        ]
        assert run.data.tags["hyperlens.status"] == row["status"]
        for name in (
            "r2_oos",
            "r2_pooled",
            "dm",
            "cssed",
            "rank_ic",
            *(m.name for m in PART_METRICS),
        ):
            assert run.data.metrics.get(name) == row[name]
        for name in ("alpha", "depth", "learning_rate"):
            assert row.get(name) is None or float(run.data.params[name]) == row[name]
    steps = client.get_metric_history(found[min(found)].info.run_id, "cssed")
    assert sorted(metric.step for metric in steps) == [1, 2, 3]


def test_search_has_a_run_per_length_and_refit_with_its_trials(whole_run):
    results = hyperlens.load(whole_run.folder)
    client, runs = runs_of(whole_run.folder, results.name)
    assert len(of_kind(runs, "search")) == 2 * 3
    for run in of_kind(runs, "search"):
        params = run.data.params
        trials = results.table("trials").filter(
            refit=params["refit"], validation_months=int(params["validation_months"])
        )
        history = sorted(
            client.get_metric_history(run.info.run_id, "trial.validation_mse"), key=lambda m: m.step
        )
        assert [metric.value for metric in history] == trials["validation_mse"].to_list()


def test_each_model_has_a_verdict_run_with_its_tables(whole_run):
    results = hyperlens.load(whole_run.folder)
    client, runs = runs_of(whole_run.folder, results.name)
    found = {run.data.tags["hyperlens.model"]: run for run in of_kind(runs, "verdict")}
    assert list(found.keys() ^ results.table("verdict")["model"].to_list()) == ["all"]
    run = found["forest"]
    assert (
        run.data.tags["hyperlens.verdict"]
        == results.table("verdict").filter(model="forest")["verdict"][0]
    )
    assert run.data.metrics["spa_p"] == results.table("snooping").filter(model="forest")["spa_p"][0]
    card = results.table("scorecard").filter(model="forest")
    assert (run.data.tags["hyperlens.skill"], run.data.metrics["skill_p"]) == card[
        "skill", "skill_p"
    ].row(0)
    assert {"scorecard.csv", "importance.csv", "deciles.csv", "portfolios.csv"} <= {
        a.path for a in client.list_artifacts(run.info.run_id)
    }


def test_moved_folder_keeps_its_artifacts_and_a_second_run_adds_nothing(whole_run, tmp_path):
    name = whole_run.study["name"]
    moved = Path(shutil.copytree(whole_run.folder, tmp_path / "moved"))
    again = command("run", whole_run.root / "study.yaml", "--out", moved)
    assert "nothing to fit" in again.stderr
    client, runs = runs_of(moved, name)
    assert {r.info.run_id for r in runs} == {
        r.info.run_id for r in runs_of(whole_run.folder, name)[1]
    }
    parent = of_kind(runs, "model")[0].info
    assert parent.artifact_uri.startswith(moved.as_uri())
    names = {artifact.path for artifact in client.list_artifacts(parent.run_id)}
    assert names - {"snapshot.zip", "report.html"} == {
        "resolved-study.yaml",
        "data.json",
        "versions.json",
    }
    versions = json.loads(
        Path(client.download_artifacts(parent.run_id, "versions.json", tmp_path)).read_text()
    )
    assert versions["hyperlens"] == hyperlens.__version__


def test_mirror_follows_unfinished_wider_narrower_and_changed_studies(tmp_path):
    def ids(runs):
        return {run.data.params["alpha"]: run.info.run_id for run in of_kind(runs, "config")}

    assert (
        ids(
            mirrored(
                lassos(0.1), market(), tmp_path, new_executor=running_only(lambda tasks: tasks[1:])
            )
        )
        == {}
    )
    first = ids(mirrored(lassos(0.1), market(), tmp_path))
    wider = mirrored(lassos(0.1, 0.2), market(), tmp_path)
    assert Counter(run.data.tags["hyperlens.kind"] for run in wider) == {
        "model": 1,
        "config": 2,
        "validated": 1,
        "verdict": 1,
    }
    assert ids(wider)["0.1"] == first["0.1"]
    changed = ids(mirrored(lassos(0.1), market(seed=1), tmp_path))
    assert list(changed) == ["0.1"]
    assert changed != first


def test_mirror_cut_off_in_the_middle_of_a_run_is_completed_not_repeated(tmp_path, monkeypatch):
    results = run_backtest(lassos(0.001), market(), tmp_path)
    mirror = Mirror(tmp_path, results.details.manifest, None)
    finish = mirror._client.set_terminated
    endings = iter([finish])
    monkeypatch.setattr(mirror._client, "set_terminated", lambda *args: next(endings)(*args))
    with pytest.raises(StopIteration):
        mirror.update(results)
    (run,) = of_kind(mirrored(lassos(0.001), market(), tmp_path), "config")
    assert run.info.status == "FINISHED"
    assert (
        len(MlflowClient(embedded_uri(tmp_path)).get_metric_history(run.info.run_id, "cssed")) == 2
    )


def test_broken_store_is_reported_without_its_password_and_costs_no_result(tmp_path, caplog):
    run_backtest(lassos(0.001), market(), tmp_path)
    results = hyperlens.run(
        lassos(0.001), market(), tmp_path, tracking_uri="nosuch://me:hunter2@127.0.0.1/db"
    )
    assert results.table("configs")["status"].to_list() == ["ok"]
    assert f"sync {tmp_path} --tracking-uri nosuch://me:PASSWORD@127.0.0.1/db" in caplog.text
    assert "hunter2" not in caplog.text


def test_runs_last_as_long_as_their_fits_and_name_the_panel_without_its_rows(whole_run):
    results = hyperlens.load(whole_run.folder)
    runs, data = runs_of(whole_run.folder, results.name)[1], results.details.manifest.data
    scores = pl.read_parquet(whole_run.folder / "scores", glob=False)

    def seconds(kind, model):
        of_model = [r.info for r in of_kind(runs, kind) if model == r.data.tags["hyperlens.model"]]
        return sum(info.end_time - info.start_time for info in of_model) / 1000

    total = sum(seconds("model", name) for name in results.details.models)
    assert total == pytest.approx(scores["seconds"].sum(), abs=0.01)
    for kind, model in (("config", "net"), ("search", "search")):
        assert seconds(kind, model) == pytest.approx(seconds("model", model), abs=0.01)
    for run in runs:
        (used,) = run.inputs.dataset_inputs
        assert data.fingerprint.startswith(used.dataset.digest)
        assert json.loads(used.dataset.profile)["num_rows"] == data.rows


def test_report_and_snapshot_are_stored_once_whatever_the_models_are_called(tmp_path):
    def holders():
        large = (
            p for p in tmp_path.glob("mlflow-artifacts/*/*/*") if p.suffix in (".html", ".zip")
        )
        return sorted((path.name, names[path.parts[-3]]) for path in large)

    for models in ("ab", "ba", "ca"):
        runs = mirrored(study_of({name: {"family": "ols"} for name in models}), market(), tmp_path)
        names = {run.info.run_id: run.info.run_name for run in of_kind(runs, "model")}
        assert holders() == [("report.html", models[0]), ("snapshot.zip", models[0])]
        assert list(fetch_study(embedded_uri(tmp_path), "test").details.models) == list(models)
        for run in names:  # As hyperlens 0.3 did.
            for name in ("report.html", "box-plots-and-cssed.html"):
                runs_of(tmp_path)[0].log_text(run, "Out of date.", name)


def test_description_follows_the_scorecard_and_keeps_what_a_user_wrote_around_it(tmp_path):
    (parent,) = of_kind(mirrored(lassos(0.001), market(), tmp_path), "model")
    client, note = runs_of(tmp_path)[0], "mlflow.note.content"
    client.set_tag(parent.info.run_id, note, "Mine alone.")
    client.set_experiment_tag("1", note, f"Above.\n{client.get_experiment('1').tags[note]}\nBelow.")
    (parent,) = of_kind(mirrored(lassos(0.001, 0.002), market(), tmp_path), "model")
    text, card = client.get_experiment("1").tags[note], hyperlens.load(tmp_path).table("scorecard")
    assert (text[:6], text[-6:], text.count("| all |")) == ("Above.", "Below.", 1)
    assert f"| {100 * card['r2_from_selection'][0]:.3f} |" in text
    best, *_, net = hyperlens.load(tmp_path).table("haircuts")["sharpe"]
    assert (f"| m | {best:.2f} |" in text, f"| {net:.2f} |" in text) == (True, True)
    assert "| information | delivered | large_firms | new | net |" in text
    assert parent.data.tags[note].startswith("Mine alone.")
    assert "| m |" in parent.data.tags[note]


def test_ui_opens_on_the_best_configurations_and_box_plots_are_a_click_away(whole_run, browser):
    results = hyperlens.load(whole_run.folder)
    best = results.table("configs").sort("r2_oos", descending=True, nulls_last=True)
    with serve(results, free_port()) as (address, _):
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.context.route(
            lambda url: not url.startswith(("http://127.0.0.1", "blob:")),
            lambda route: route.abort(),
        )
        page.goto(address)
        for metric in ("r2_oos", "r2_from_selection"):
            cell = page.locator(f'[row-index="0"] [col-id="metrics.`{metric}`"]')
            assert float(cell.inner_text(timeout=60_000)) == best[metric][0]
        for text in (whole_run.study["name"], "alpha", results.table("scorecard")["answer"][-1]):
            assert text in page.inner_text("body")
        model = next(
            r
            for r in of_kind(runs_of(whole_run.folder, results.name)[1], "model")
            if r.info.run_name == "net"
        )
        page.goto(runs_page(address.partition("/#")[0], "1", model.info.run_id))
        with page.expect_popup() as opened:
            page.get_by_text("Report with box plots").click()
        report = opened.value.frame_locator("iframe")
        report.locator(".boxlayer .box").first.wait_for(timeout=60_000)
        page.close()


def test_adding_a_design_keeps_the_runs_and_gives_each_its_params(tmp_path):
    study, frame = lassos(0.001, 0.01), market()
    before = mirrored(study, frame, tmp_path)
    study["design"] = {"target": ["return", "rank"], "select_by": ["mse", "rank_ic"]}
    after, results = mirrored(study, frame, tmp_path), hyperlens.load(tmp_path)
    for kind, table in (("config", "configs"), ("validated", "validated")):
        runs, rows = of_kind(after, kind), results.table(table)
        assert {r.info.run_id for r in of_kind(before, kind)} < {r.info.run_id for r in runs}
        assert len({run.info.run_name for run in runs}) == len(runs) == len(rows) == 4
        for run in runs:
            params = run.data.params
            assert (params["horizon"], params["window"]) == ("1", "expanding")
            named = {key: params[key] for key in ("config", "target", "select_by") if key in params}
            assert run.data.metrics["r2_oos"] == rows.filter(**named)["r2_oos"].item()


def test_metric_that_the_study_has_lost_leaves_its_run_and_the_users_notes_stay(tmp_path):
    study, frame = lassos(0.001), market()
    study["data"]["features"] = ["c1", "c2"]
    (before,) = of_kind(mirrored(study, frame, tmp_path), "config")
    client = runs_of(tmp_path)[0]
    client.set_tag(before.info.run_id, "mlflow.note.content", "Mine.")
    client.log_metric(before.info.run_id, "my_own", 1)
    (same,) = of_kind(mirrored(study, frame, tmp_path), "config")
    assert same.info.run_id == before.info.run_id
    study["data"]["size"] = None
    (after,) = of_kind(mirrored(study, frame.drop("size"), tmp_path), "config")
    assert after.data.tags["hyperlens.content"] == before.data.tags["hyperlens.content"]
    lost = before.data.metrics.keys() - after.data.metrics.keys()
    assert lost == {"value_sharpe", "net_value_sharpe"}
    assert after.data.tags["mlflow.note.content"] == "Mine."
