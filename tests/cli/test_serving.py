"""What the commands that serve pages say of a study that is not finished."""

import subprocess
import threading

import pytest
from mlflow import MlflowClient

import hyperlens
from hyperlens import InputError
from hyperlens.cli import serving
from hyperlens.results import Stage, open_snapshot
from hyperlens.runner import run_backtest
from hyperlens.store.folder import StudyFolder
from hyperlens.tracking.database import embedded_uri
from hyperlens.tracking.experiment import DESCRIPTION_TAG, with_notice
from tests.helpers import COMMAND, command, free_port, market, running_only, study_of

STUDY = study_of({"ols": {"family": "ols"}, "mean": {"family": "mean"}})


def test_the_app_waits_for_a_run_that_has_not_made_its_folder_yet(tmp_path, monkeypatch):
    monkeypatch.setattr(serving, "_SECONDS_FOR_A_RUN_TO_START", 60)
    run = threading.Timer(0.3, run_backtest, [STUDY, market(), tmp_path / "out"])
    run.start()
    (latest,) = serving.study_sources([tmp_path / "out"], None, [])
    run.join()
    assert latest().name == "test"


def test_the_app_waits_as_long_as_a_run_reads_its_data_and_no_longer(tmp_path, monkeypatch):
    monkeypatch.setattr(serving, "_SECONDS_FOR_A_RUN_TO_START", 0)
    waiting = threading.Thread(target=serving.wait_for_study, args=[tmp_path / "out"])
    with StudyFolder(tmp_path / "out").locked():
        waiting.start()
        waiting.join(0.6)
        assert waiting.is_alive()
    waiting.join()
    with pytest.raises(InputError, match="not a study folder"):
        serving.study_sources([tmp_path / "out"], None, [])


def test_a_run_that_refuses_its_data_leaves_no_folder(tmp_path):
    with pytest.raises(InputError):
        run_backtest(STUDY, market().drop("return"), tmp_path / "runs" / "out")
    assert list(tmp_path.iterdir()) == []


def test_a_study_with_every_fit_but_not_its_analyses_is_stopped(tmp_path):
    run_backtest(STUDY, market(), tmp_path)
    explained = STUDY | {"explain": {"models": "ols"}}
    results = run_backtest(explained, market(), tmp_path, running_only(lambda tasks: []))
    state = results.details.state()
    assert (state.stage, state.stored) == (Stage.STOPPED, state.wanted)
    assert "To come: " in state.text
    assert open_snapshot(results.details.save_snapshot()).details.state().stage is Stage.STOPPED
    assert run_backtest(explained, market(), tmp_path).details.state().stage is Stage.FINISHED


def test_a_notice_replaces_the_last_one_and_keeps_the_rest():
    twice = with_notice(with_notice("My note.", "It runs."), "It has stopped.")
    assert ("It runs." in twice, twice.startswith("**It has stopped.**")) == (False, True)
    assert with_notice(twice, "") == "My note."


@pytest.mark.slow
def test_mlflow_says_that_a_study_has_stopped_until_it_is_resumed(tmp_path):
    def description():
        experiment = MlflowClient(embedded_uri(tmp_path)).get_experiment_by_name("test")
        return experiment.tags[DESCRIPTION_TAG]

    run_backtest(STUDY, market(), tmp_path, running_only(lambda tasks: tasks[:1]))
    assert command("sync", tmp_path).returncode == 0
    line = [*COMMAND, "mlflow", str(tmp_path), "--port", str(free_port())]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("The study is stopped; the same" in said for said in server.stderr)
            assert description().startswith("**The study is stopped; the same hyperlens run")
            hyperlens.run(STUDY, data=market(), out=tmp_path, inline=True)
            assert any("The study is finished." in said for said in server.stderr)
            assert not description().startswith("**")
        finally:
            server.terminate()
