from dataclasses import replace

import pytest

import hyperlens
from hyperlens.models.registry import BUILT_IN
from hyperlens.runner import run_backtest
from tests.analyses.helpers import STUDY
from tests.helpers import market, running_only, study_of


@pytest.mark.slow
def test_only_what_is_missing_or_changed_is_analysed_again(tmp_path, caplog):
    study = STUDY | {"explain": None, "double_sorts": None, "allocations": None}
    frame, kinds = market(firms=30, months=42), []

    def noted(tasks):
        kinds.extend(task.kind for task in tasks)
        return tasks

    def again(**changes):
        kinds.clear()
        run_backtest(study | changes, frame, tmp_path, running_only(noted))
        return kinds

    assert again().count("intervals") == 2
    assert "chose a learning rate of 0.01 or more" in caplog.text
    assert again() == []
    damaged = next(tmp_path.glob("analyses/*"))
    damaged.write_bytes(damaged.read_bytes()[:-20])
    assert hyperlens.load(tmp_path).table("intervals").is_empty()
    assert "lacks the intervals of 'net'" in caplog.text
    assert again() == ["intervals"]
    assert again(allocations={"models": "net", "firms": 5}) == ["allocations"] * 2
    more = {
        "intervals": study["intervals"] | {"draws": 11},
        "allocations": {"models": "net", "firms": 5},
    }
    assert again(**more) == ["intervals"] * 2 + ["allocations"] * 2


def test_failed_analysis_is_reported_loses_nothing_and_is_retried(tmp_path, monkeypatch, caplog):
    study, frame = study_of() | {"explain": {"models": "ols"}}, market()
    run_backtest(study_of(), frame, tmp_path)
    with monkeypatch.context() as patch:
        patch.setitem(BUILT_IN, "ols", replace(BUILT_IN["ols"], fit=lambda *_: 1 / 0))
        results = run_backtest(study, frame, tmp_path)
    assert "The feature importance of 'ols' failed with: ZeroDivisionError" in caplog.text
    assert (len(results.table("validated")), len(results.table("effects"))) == (1, 0)
    assert len(run_backtest(study, frame, tmp_path).table("effects"))
