"""Run the analyses that are missing, and say what they could not give."""

from collections.abc import Callable

from hyperlens.analyses.protocol import PlannedStudy
from hyperlens.analyses.registry import asked_for, missing_requests
from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.common.errors import log
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.picks import all_picks, ok_picks


def analyse(
    study: StoredStudy, planned: PlannedStudy, run_round: Callable[[list[AnalysisTask]], None]
) -> None:
    """Hand the missing analyses to `run_round`, which runs tasks and stores their files.

    There are several rounds if one analysis needs another's files. What fails is tried once a run.
    """
    tried: set[str] = set()
    while tasks := _next_round(study, planned, tried):
        tried.update(key for task in tasks for key in task.keys)
        run_round(tasks)
    faults = ((r.label, study.folder.analysis_fault(r.key)) for r in missing_requests(study))
    for label, fault in {label: fault for label, fault in faults if fault}.items():
        log.warning("The %s failed with: %s\nRunning again retries it.", label, fault)
    _warn_of_lost_picks(study, planned)
    for analysis in asked_for(planned.settings):
        analysis.warn(study)


def _next_round(study: StoredStudy, planned: PlannedStudy, tried: set[str]) -> list[AnalysisTask]:
    """Tasks for the missing files whose inputs are stored, the dearest first."""
    tasks: list[AnalysisTask] = []
    for analysis in asked_for(planned.settings):
        # Two picks that rest on the same fit ask for the same file.
        by_key = {r.key: r for r in missing_requests(study, analysis) if r.key not in tried}
        tasks += analysis.tasks(study, planned, list(by_key.values()))
    return sorted(tasks, key=lambda task: -task.cost)


def _warn_of_lost_picks(study: StoredStudy, planned: PlannedStudy) -> None:
    for section, settings in planned.settings.asked().items():
        for name in settings.models:
            picks = (pick for pick in all_picks(study) if pick.name == name)
            if lost := [pick.description for pick in picks if pick not in ok_picks(study)]:
                log.warning(
                    "Model %r gets no %s where it diverged or failed: %s.",
                    *(name, section, "; ".join(lost[:4]) + ("; ..." if len(lost) > 4 else "")),
                )
