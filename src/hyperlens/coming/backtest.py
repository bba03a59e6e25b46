"""What the coming month takes from the folder's backtest, and whether that is there."""

from collections.abc import Sequence
from typing import Any

from hyperlens.coming.steps import Step
from hyperlens.common.errors import log
from hyperlens.common.months import format_month, parse_month
from hyperlens.common.text import format_p
from hyperlens.fitting.plan import PlannedExternal
from hyperlens.panel.panel import Panel, fingerprint
from hyperlens.results import Results
from hyperlens.search.remedies import FROM_TEST_MONTHS, SHRUNK
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest
from hyperlens.store.study import StoredStudy
from hyperlens.tables.blends import Blend, losses_so_far
from hyperlens.tables.picks import Pick, all_picks

_CAUTIONS = {
    "yes": "",
    "no": " Do not trade on it.",
    "unclear": " It may be luck.",
    "failed": " Its backtest has no result.",
}


def _settings(study: dict[str, Any]) -> dict[str, Any]:
    """A resolved study without what moves from month to month, and changes no forecast."""

    def without(section: Any, *keys: str) -> Any:
        if isinstance(section, list):
            return [without(entry, *keys) for entry in section]
        is_section = isinstance(section, dict)
        return {k: v for k, v in section.items() if k not in keys} if is_section else section

    data = without(study["data"], "path", "end")
    files = ("returns", "risk_free", "factors", "macro")
    return study | {
        "resources": None,
        "data": data | {key: without(data.get(key), "path") for key in files},
        "schedule": without(study["schedule"], "test_end"),
        "models": {name: without(model, "path") for name, model in study["models"].items()},
    }


def why_run_first(
    resolved: dict[str, Any], steps: Sequence[Step], folder: StudyFolder
) -> str | None:
    """Why the backtest must be run before these steps, if it must."""
    if (manifest := folder.previous_manifest()) is None:
        return "the study has not been run"
    if _settings(manifest.study) != _settings(resolved):
        return "the study file has changed"
    backtest = StoredStudy(folder)
    (stored, wanted), tested_to = backtest.progress, parse_month(backtest.calendar.months[-1])
    if stored < wanted or not manifest.window_means:
        return "the last run is not finished"
    for model in (step.model for step in steps if isinstance(step.model, PlannedExternal)):
        name = model.record.name
        if model.forecasts.fingerprint(tested_to + 1) != backtest.models[name].record.source:
            return f"the earlier forecasts of model {name!r} or their returns have changed"
    for step in (step for step in steps if step.remedy in FROM_TEST_MONTHS):
        tested = {split.key for model in manifest.models for split in model.splits}
        refit = format_month(step.refit.test.start)
        if any(s.refit < refit and s.key not in tested for s in step.record.splits):
            return f"{step.remedy} learns from all earlier test months"
    return None


def pick_of(study: StoredStudy, step: Step) -> Pick:
    """The backtest's pick that a step carries on."""
    wanted = step.record.name, step.months, step.design
    return next(p for p in all_picks(study) if (p.name, p.validation_months, p.design) == wanted)


def learn_from_test_months(study: StoredStudy, step: Step) -> None:
    """Give a step what its remedy takes from the test months before its refit."""
    pick, refit = pick_of(study, step), format_month(step.refit.test.start)
    earlier = sum(name < refit for name in study.calendar.refits)
    if step.remedy == SHRUNK:
        step.slope = Blend(study, pick, SHRUNK).slope_after(earlier)
    else:
        keys = (config.key for config in pick.model.record.configs)
        step.test_losses = dict(zip(keys, losses_so_far(study, pick, earlier), strict=True))


def announce_skill(results: Results, models: Sequence[str], panel: Panel) -> None:
    """Say what the scorecard found of each model, and how far that still holds."""
    manifest, tested_to = results.details.manifest, results.details.calendar.months[-1]
    for row in results.table("scorecard").iter_rows(named=True):
        if row["model"] in models:
            p = "" if row["skill_p"] is None else f"{format_p(row['skill_p'])}, "
            say = log.info if row["skill"] == "yes" else log.warning
            say(
                "Model %r: skill %s (%stested to %s).%s",
                row["model"],
                row["skill"],
                p,
                tested_to,
                _CAUTIONS[row["skill"]],
            )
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
