"""`clean` frees what a folder no longer uses, and changes no table."""

import shutil

import pytest
from mlflow.entities import ViewType
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import hyperlens
from hyperlens.cli.commands import app
from hyperlens.prediction.month import PredictionRequest
from hyperlens.results.registry import TABLES
from hyperlens.runner import run_backtest, run_prediction
from hyperlens.store import pruning
from hyperlens.store.folder import StudyFolder
from hyperlens.store.saved import read_finished_table
from tests.helpers import contents, market, pending_tasks, recording, study_of
from tests.prediction.helpers import before
from tests.tracking.helpers import lassos, mirrored, of_kind, runs_of

FRAME = market(firms=30)
WIDE, NARROW = lassos(0.0001, 0.001, 0.002), lassos(0.001, 0.002)


@pytest.fixture
def narrowed(tmp_path):
    """Its files hold results that apply beside others that do not."""
    run_backtest(WIDE, FRAME, tmp_path)
    run_backtest(NARROW, FRAME, tmp_path)
    return tmp_path


def size(folder):
    return sum(map(len, contents(folder).values()))


def tables(folder, names=("configs", "validated", "scorecard", "snooping")):
    results = hyperlens.load(folder)
    return {name: results.table(name) for name in names}


def assert_unchanged(folder, earlier):
    for name, table in tables(folder, earlier).items():
        assert_frame_equal(table, earlier[name], check_exact=True)


@pytest.mark.slow
def test_it_leaves_what_a_fresh_folder_has_and_frees_what_a_dry_run_says(tmp_path):
    def study(*l1):
        net = {"family": "volatility", "grid": {"epochs": 1, "layers": 1, "l1": list(l1)}}
        return study_of({"net": net}, refit_every=24) | {"explain": {"models": ["net"]}}

    folder, fresh = tmp_path / "old", tmp_path / "fresh"
    run_backtest(study(0), market(firms=30, seed=1), folder)
    for l1 in ((0, 0.1), (0,)):
        results = run_backtest(study(*l1), FRAME, folder)
    (folder / "scores/mine.txt").write_text("A user's file.")
    forecasts, earlier = results.forecasts("net", validation=6), tables(folder, TABLES)
    files, taken = contents(folder), size(folder)
    said = hyperlens.clean(folder, dry_run=True)
    assert contents(folder) == files
    assert hyperlens.clean(folder).equals(said)
    assert taken - size(folder) == said["bytes"].sum() > 0
    assert_unchanged(folder, earlier)
    assert hyperlens.load(folder).forecasts("net", validation=6).equals(forecasts)
    run_backtest(study(0), FRAME, fresh)
    for kind in ("forecasts", "analyses"):
        assert size(folder / kind) == pytest.approx(size(fresh / kind), rel=0.01)
    assert (folder / "scores/mine.txt").exists()
    assert hyperlens.clean(folder)["bytes"].sum() == 0
    with pytest.raises(hyperlens.InputError, match="Open the folder again"):
        results.forecasts("net", config={"l1": 0}, validation=6)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["today's", "0.2"])
def test_narrowed_grid_still_counts_whole(narrowed, release):
    if release == "0.2":  # It left nothing but the scores.
        (narrowed / "earlier.parquet").unlink()
    earlier = tables(narrowed)
    removed = hyperlens.clean(narrowed)["count"][0]
    assert removed == (0 if release == "0.2" else 4)  # Two refits, each validated and fixed.
    assert_unchanged(narrowed, earlier)
    assert pending_tasks(NARROW, FRAME, narrowed) == []
    assert bool(pending_tasks(WIDE, FRAME, narrowed)) == bool(removed)


@pytest.mark.slow
@pytest.mark.parametrize("steps", range(3))
def test_cleaning_that_is_cut_off_loses_nothing(narrowed, monkeypatch, steps, caplog):
    earlier, removals = tables(narrowed), [pruning._remove] * steps
    with monkeypatch.context() as patched:
        patched.setattr(pruning, "_remove", lambda path, **options: removals.pop()(path, **options))
        with pytest.raises(IndexError):
            hyperlens.clean(narrowed)
    assert_unchanged(narrowed, earlier)
    hyperlens.clean(narrowed)
    assert_unchanged(narrowed, earlier)
    assert "damaged" not in caplog.text


def test_file_that_cannot_be_read_is_kept_and_so_are_the_analyses(tmp_path, caplog):
    study = NARROW | {"explain": {"models": ["m"]}}
    run_backtest(study, FRAME, tmp_path)
    for path in tmp_path.glob("scores/*"):
        path.write_bytes(path.read_bytes()[:-1])
    files = contents(tmp_path)
    hyperlens.clean(tmp_path)
    assert contents(tmp_path) == files
    assert "not finished" in caplog.text


@pytest.mark.slow
def test_fits_of_the_latest_prediction_stay_and_those_of_earlier_months_go(tmp_path):
    search = {"family": "lasso", "search": {"trials": 3, "space": {"alpha": [0.0001, 0.001]}}}
    study = study_of(NARROW["models"] | {"search": search})
    for month in ("2003-12", "2004-01"):  # The second begins a refit.
        for model in study["models"]:
            run_prediction(study, before(month, FRAME), tmp_path, PredictionRequest(model=model))
    record, fitted = contents(tmp_path / "predictions"), []
    assert hyperlens.clean(tmp_path)["count"][0] == 3  # The grid's forecasts, and the search's.
    run_prediction(study, before("2004-01", FRAME), tmp_path, None, recording(fitted))
    assert (fitted, contents(tmp_path / "predictions")) == ([], record)


@pytest.mark.slow
def test_retired_runs_go_unless_a_user_added_to_them_and_a_copy_spares_its_original(tmp_path):
    original = tmp_path / "original"
    tagged, noted, filed = (
        r.info.run_id for r in of_kind(mirrored(WIDE, FRAME, original), "config")
    )
    client = runs_of(original)[0]
    client.set_tag(tagged, "favourite", "yes")
    client.set_tag(noted, "mlflow.note.content", "Mine.")
    client.log_text(filed, "1,2", "mine.csv")
    active = mirrored(study_of(), FRAME, original)
    copy, files = shutil.copytree(original, tmp_path / "copy"), contents(original)
    said, taken = hyperlens.clean(copy, dry_run=True), size(copy)
    assert list(contents(copy).values()) == list(files.values())
    freed = hyperlens.clean(copy)
    assert freed["count"].to_list() == said["count"].to_list() == [12, 0, 3]
    assert freed["bytes"].sum() == taken - size(copy) == pytest.approx(said["bytes"].sum(), abs=2e4)
    left = runs_of(copy)[0].search_runs(["1"], run_view_type=ViewType.ALL)
    assert {r.info.run_id for r in left} == {tagged, noted, filed, *(r.info.run_id for r in active)}
    assert contents(original) == files


@pytest.mark.slow
def test_command_says_what_it_frees_and_leaves_the_snapshot_current(narrowed):
    hyperlens.run(NARROW, FRAME, narrowed)
    for flags, text in ((["--dry-run"], "Would free"), ([], "Freed"), ([], "nothing to free")):
        assert text in CliRunner().invoke(app, ["clean", str(narrowed), *flags]).stdout
    assert read_finished_table(narrowed, "configs")[0].equals(tables(narrowed)["configs"])


def test_it_refuses_a_folder_that_is_in_use_or_is_no_study(narrowed):
    with StudyFolder(narrowed).locked(), pytest.raises(hyperlens.InputError, match="is writing"):
        hyperlens.clean(narrowed)
    with pytest.raises(hyperlens.InputError, match="not a study folder"):
        hyperlens.clean(narrowed / "typo")
    assert not (narrowed / "typo").exists()
