"""What the coming month takes from the folder's backtest, and whether that is there."""

from collections.abc import Sequence
from typing import Any

from hyperlens.common.errors import log
from hyperlens.common.months import format_month, parse_month
from hyperlens.common.significance import CAUTIONS
from hyperlens.common.text import format_p
from hyperlens.panel.panel import Panel, fingerprint
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.results import StudyResults
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest
from hyperlens.store.settings import lasting_settings
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.applied_remedies import AppliedRemedy, losses_so_far, walk_forward
from hyperlens.tables.forecasts.picks import Pick, all_picks


def why_run_first(
    resolved: dict[str, Any], jobs: Sequence[PredictionJob], folder: StudyFolder
) -> str | None:
    """Why the backtest must be run before these jobs, if it must."""
    if (manifest := folder.previous_manifest()) is None:
        return "the study has not been run"
    if lasting_settings(manifest.study) != lasting_settings(resolved):
        return "the study file has changed"
    backtest = StoredStudy(folder)
    (stored, wanted), tested_to = backtest.progress, parse_month(backtest.calendar.months[-1])
    if stored < wanted or not manifest.window_means:
        return "the last run is not finished"
    for job in jobs:
        if job.source.differs_from(backtest.models[job.record.name].record, tested_to + 1):
            return (
                f"the earlier forecasts of model {job.record.name!r} or their returns have changed"
            )
    tested = {split.key for model in manifest.models for split in model.splits}
    for job in (job for job in jobs if job.remedy.learns_from_tests):
        refit = format_month(job.refit.test.start)
        if any(s.refit < refit and s.key not in tested for s in job.record.splits):
            return f"{job.remedy.name} learns from all earlier test months"
    return None


def pick_of(study: StoredStudy, job: PredictionJob) -> Pick:
    """The backtest's pick that a job carries on."""
    wanted = job.record.name, job.validation_months, job.design
    return next(p for p in all_picks(study) if (p.name, p.validation_months, p.design) == wanted)


def learn_from_test_months(study: StoredStudy, job: PredictionJob) -> None:
    """Give a job what its remedy takes from the test months before its refit."""
    pick, refit = pick_of(study, job), format_month(job.refit.test.start)
    earlier = sum(name < refit for name in study.calendar.refits)
    if job.remedy.shrinks:
        job.slope = walk_forward(study, AppliedRemedy(study, pick, job.remedy)).slopes[earlier]
    if job.remedy.uses_test_losses:
        keys = (config.key for config in pick.model.record.configs)
        job.test_losses = dict(zip(keys, losses_so_far(study, pick, earlier), strict=True))


def announce_skill(results: StudyResults, models: Sequence[str], panel: Panel) -> None:
    """Say what the scorecard found of each model, and how far that still holds."""
    manifest, tested_to = results.details.manifest, results.details.calendar.months[-1]
    for row in results.table("scorecard").iter_rows(named=True):
        if row["model"] in models:
            p = "" if row["skill_p"] is None else f"{format_p(row['skill_p'])}, "
            say = log.info if row["skill"] == "yes" else log.warning
            say(
                "Model %r: skill %s (%stested to %s). %s",
                row["model"],
                row["skill"],
                p,
                tested_to,
                CAUTIONS[row["skill"]],
            )
            if row["skill"] == "yes" and row["stops_at"]:
                log.warning("Model %r: %s", row["model"], row["answer"])
    *each, overall = results.table("scorecard")["skill"]
    if "yes" in each and overall != "yes":
        log.warning("Allowing for the search over all models, the study's skill is %r.", overall)
    for alarm in manifest.data.alarms:
        log.warning("%s", alarm)
    if not _is_start_of(manifest, panel):
        log.warning("That was on data which has changed since. `hyperlens run` tests again.")


def _is_start_of(manifest: Manifest, panel: Panel) -> bool:
    last = parse_month(manifest.data.last_month)
    digests = {month: digest for month, digest in panel.month_digests.items() if month <= last}
    return fingerprint(panel.rows.head(manifest.data.rows), digests) == manifest.data.fingerprint
