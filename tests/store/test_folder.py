import json

import pytest
from polars.testing import assert_frame_equal

import hyperlens
from hyperlens import InputError
from hyperlens.runner import prepare, run_backtest
from hyperlens.store.folder import StudyFolder, default_folder
from tests.helpers import market, pending_tasks, study_of

TWO = {"a": {"family": "ols"}, "b": {"family": "ridge"}}
FRAME = market(months=84, signal=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scores", "forecasts"])
def test_truncated_file_is_found_and_refitted(tmp_path, kind):
    whole = run_backtest(study_of(), FRAME, tmp_path).forecasts("ols")
    victim = next((tmp_path / kind).iterdir())
    victim.write_bytes(victim.read_bytes()[:-20])
    assert len(pending_tasks(study_of(), FRAME, tmp_path)) == 1
    assert_frame_equal(run_backtest(study_of(), FRAME, tmp_path).forecasts("ols"), whole)


@pytest.mark.parametrize(
    ("sections", "version"),
    [
        ({"baselines": {"models": "a"}, "design": {"target": "rank"}}, 2),
        ({"design": {"features": {"few": "c1"}}}, 3),
        ({"models": TWO | {"both": {"family": "ensemble", "members": ["a", "b"]}}}, 3),
    ],
)
def test_only_a_study_that_older_releases_would_misread_has_format_3(sections, version, tmp_path):
    assert prepare(study_of(TWO) | sections, FRAME, tmp_path).manifest.format_version == version


def test_newer_format_is_refused_and_left_alone(tmp_path):
    newer = json.dumps({"format_version": 4})
    (tmp_path / "manifest.json").write_text(newer)
    for opening in (hyperlens.load, lambda out: run_backtest(study_of(), FRAME, out)):
        with pytest.raises(InputError, match=r"format 4 by a newer hyperlens.*Upgrade"):
            opening(tmp_path)
    assert (tmp_path / "manifest.json").read_text() == newer


def test_foreign_files_are_not_overwritten(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"would overwrite its report\.html"):
        run_backtest(study_of(), FRAME, tmp_path)


def test_second_writer_is_refused(tmp_path):
    with StudyFolder(tmp_path).locked(), pytest.raises(InputError, match="another hyperlens"):
        run_backtest(study_of(), FRAME, tmp_path)


def test_study_name_cannot_leave_the_runs_folder():
    folders = [default_folder(name) for name in ("..", "../a", "/a", "_a", "a\\b")]
    assert all(len(f.parts) == 2 and f.parts[0] == "runs" and f.name != ".." for f in folders)
    assert len(set(folders)) == 5
