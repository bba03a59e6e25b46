"""Run the analyses that are missing, and say what they could not give."""

from collections.abc import Callable

import numpy as np

from hyperlens.analyses.allocations.tables import weights_of
from hyperlens.analyses.planning import Planner
from hyperlens.analyses.requests import answered, picks_of, unanswered
from hyperlens.analyses.units import AnalysisUnit
from hyperlens.common.errors import log
from hyperlens.common.text import listed
from hyperlens.store.study import StoredStudy
from hyperlens.tables.picks import ok_picks

_NOISY_RATE = 0.01  # At which simulated 95% intervals covered under 80%.


def analyse(
    study: StoredStudy, planner: Planner, run_round: Callable[[list[AnalysisUnit]], None]
) -> None:
    """In rounds, because allocations need the intervals. What fails is tried once a run."""
    tried: set[str] = set()
    while units := planner.units(study, [r for r in unanswered(study) if r.key not in tried]):
        tried.update(key for unit in units for key in unit.keys)
        run_round(units)
    faults = ((r.label, study.folder.analysis_fault(r.key)) for r in unanswered(study))
    for label, fault in {label: fault for label, fault in faults if fault}.items():
        log.warning("The %s failed with: %s\nRunning again retries it.", label, fault)
    _warn_of_lost_picks(study, planner)
    _warn_of_few_firms(study, planner)
    _warn_of_noisy_training(study)


def _warn_of_lost_picks(study: StoredStudy, planner: Planner) -> None:
    picked = {(pick.name, pick.validation_months) for pick in ok_picks(study)}
    for section, settings in planner.analyses.asked().items():
        for name in settings.models:
            if lost := [
                w for w in study.models[name].record.validations if (name, w) not in picked
            ]:
                log.warning(
                    "Model %r gets no %s for %s months of validation: it diverged or failed.",
                    *(name, section, listed(lost)),
                )


def _warn_of_few_firms(study: StoredStudy, planner: Planner) -> None:
    settings, picks = planner.analyses.allocations, picks_of(study, "allocations")
    if settings is None or not picks or not answered(study, "allocations", picks[0]):
        return
    rows = weights_of(study, picks[0]).filter(strategy="equal_weight")["row"]
    eligible = np.diff(np.searchsorted(rows.to_numpy(), study.calendar.starts))
    if short := int((eligible < settings.firms).sum()):
        log.warning(
            "In %d of %d test months, fewer than %d firms have a size and a full history (%d at "
            "the least). Allocations use those, and hold cash if they are too few. A shorter "
            "allocations.history admits more.",
            *(short, len(eligible), settings.firms, eligible.min()),
        )


def _warn_of_noisy_training(study: StoredStudy) -> None:
    noisy = {
        pick.name
        for pick in picks_of(study, "intervals")
        if any(config["learning_rate"] >= _NOISY_RATE for config in pick.chosen)
    }
    for name in sorted(noisy):
        log.warning(
            "Model %r chose a learning rate of %g or more. Training noise may then exceed the "
            "standard errors, and its intervals be too narrow. Keep to rates near 0.001 for them.",
            *(name, _NOISY_RATE),
        )
