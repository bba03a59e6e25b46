"""The evidence in a live record, and the alarms of `predict`."""

import io
import logging
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
import yaml

from hyperlens import PredictionAlarm
from hyperlens.common.months import format_month, parse_month
from hyperlens.evaluation.sequential import decay_evidence, skill_evidence
from hyperlens.prediction.month import PredictionRequest
from hyperlens.runner import run_backtest, run_prediction
from tests.external.helpers import shifted
from tests.helpers import command, from_month, market, study_of
from tests.prediction.helpers import before
from tests.tables.helpers import monthly_information

# The panel ends in the future, so that what is predicted for its last months is live.
NEXT = parse_month(datetime.now(UTC).date()) + 2
MONTHS = [format_month(NEXT + ahead) for ahead in range(3)]
FRAME = shifted(market(firms=100, months=75, signal=2), NEXT - parse_month("2006-01"))
STUDY = study_of(test_start=format_month(NEXT - 36))
STRICT = PredictionRequest(strict=True)


@pytest.mark.slow
def test_evidence_is_of_the_live_months_against_the_backtest_before_them(tmp_path, caplog):
    caplog.set_level(logging.INFO, "hyperlens")
    late = format_month(NEXT - 3)
    run_prediction(STUDY, before(late, FRAME), tmp_path)
    for month in MONTHS:
        run_prediction(STUDY, before(month, FRAME), tmp_path, STRICT)
    results = run_backtest(STUDY, FRAME, tmp_path)
    record, monthly = (
        results.table("track_record"),
        monthly_information(results.pandas.forecasts("ols")),
    )
    recorded, backtest = (
        monthly[[late, *MONTHS]].to_numpy(),
        monthly[monthly.index < late].to_numpy(),
    )
    assert record["live"].to_list() == [False, True, True, True]
    assert record["information"].to_list() == pytest.approx(recorded)
    of_skill = [skill_evidence(recorded[1:stop], backtest) for stop in (2, 3, 4)]
    assert record["evidence"].to_list() == [None, *map(pytest.approx, of_skill)]
    of_decay = [decay_evidence(recorded[:stop], backtest) for stop in (1, 2, 3, 4)]
    assert record["decay_evidence"].to_list() == pytest.approx(of_decay)
    printed = f"{of_skill[1]:.3g} for skill (2 live months) and {of_decay[2]:.3g} for decay"
    assert printed in caplog.text


@pytest.mark.slow
def test_two_disastrous_months_are_an_alarm_and_a_warning(tmp_path):
    truth = pl.col("true_expected_return")
    frame = FRAME.with_columns(
        pl.col("return") - 7 * (truth - truth.mean()) * from_month(MONTHS[0])
    )
    for month in MONTHS[:2]:
        run_prediction(STUDY, before(month, frame), tmp_path)
    with pytest.raises(PredictionAlarm, match="DECAY ALARM: model 'ols'") as alarm:
        run_prediction(STUDY, before(MONTHS[2], frame), tmp_path, STRICT)
    assert set(alarm.value.forecasts["month"]) == {MONTHS[2]}
    results = run_backtest(STUDY, before(MONTHS[2], frame), tmp_path)
    assert results.table("track_record")["long_short"][:2].to_list() == pytest.approx(
        [-0.2] * 2, abs=0.1
    )
    assert "decay" in results.table("warnings")["kind"]
    assert "doing worse than the backtest: ols." in results.table("scorecard")["answer"][-1]


def test_a_removed_model_keeps_its_scores_but_has_no_backtest_to_be_tested_against(tmp_path):
    run_prediction(STUDY, before(MONTHS[0], FRAME), tmp_path)
    other = STUDY | {"models": {"ols": {"family": "pcr"}}}
    record = run_backtest(other, FRAME, tmp_path).table("track_record")
    assert (record["information"].count(), record["decay_evidence"].count()) == (1, 0)


@pytest.mark.slow
def test_features_that_were_not_updated_are_stale_unless_they_seldom_change(tmp_path):
    known = FRAME.filter(~from_month(MONTHS[0]))
    last = known.filter(pl.col("month") == pl.max("month"))
    frame = before(MONTHS[0], pl.concat([known, shifted(last, 1)]))
    with pytest.raises(PredictionAlarm, match="for 100% of the firms, the features"):
        run_prediction(STUDY, frame, tmp_path / "a", STRICT)
    fixed = frame.select("id", "month", "return", x=np.sin(pl.col("id")))
    study = STUDY | {"data": {"timing": "lagged"}}
    assert len(run_prediction(study, fixed, tmp_path / "b", STRICT)) == len(last)


@pytest.mark.slow
def test_strict_exits_with_3_on_a_month_that_has_passed_and_still_writes_the_forecasts(tmp_path):
    before("2004-12", market()).write_csv(tmp_path / "panel.csv")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study_of(data={"path": "panel.csv"})))
    done = command("predict", "study.yaml", "--inline", "--strict", cwd=tmp_path)
    assert (done.returncode, "STALE DATA: these forecasts are for 2004-12" in done.stderr) == (
        3,
        True,
    )
    assert set(pl.read_csv(io.StringIO(done.stdout))["month"]) == {"2004-12"}
