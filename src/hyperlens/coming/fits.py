"""Fit what the coming month's steps need and the folder lacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from hyperlens.analyses.intervals.outputs import ERRORS
from hyperlens.analyses.intervals.units import interval_cost, row_errors
from hyperlens.analyses.units import AnalysisUnit
from hyperlens.analyses.winner import Winner
from hyperlens.coming.steps import Step
from hyperlens.common.digests import digest
from hyperlens.engine.units import missing_units
from hyperlens.fitting.plan import Plan, PlannedExternal, PlannedModel
from hyperlens.fitting.worker import Unit
from hyperlens.models.gpu import library_of
from hyperlens.panel.matrix import Matrix
from hyperlens.search.remedies import WINNER
from hyperlens.spec.analyses import Intervals
from hyperlens.store.fits import DEVICE
from hyperlens.store.folder import StudyFolder
from hyperlens.store.scores import FAILED, OK, Scores

Perform = Callable[[Sequence[Unit]], None]  # Runs units, and stores their files.


def fit_steps(
    steps: Sequence[Step], plan: Plan, matrix: Matrix, folder: StudyFolder, perform: Perform
) -> Scores:
    """Perform rounds of fits until no step needs more. Gives the folder's scores."""
    tried: set[tuple[str, str]] = set()
    while True:
        scores = Scores(folder.scores())
        done = tried | {key for key, row in scores.row_of.items() if scores.status[row] != FAILED}
        wanted = [model for step in steps for model in step.wanted(scores, tried)]
        keys = {(c.key, m.record.splits[0].key) for m in wanted for c in m.record.configs}
        if keys <= done:
            return scores
        tried |= keys
        for model in (model for model in wanted if isinstance(model, PlannedExternal)):
            for files in model.forecasts.results(model.record, model.splits, done):
                folder.add(files)
        fitted = [model for model in wanted if isinstance(model, PlannedModel)]
        if units := missing_units(replace(plan, models=fitted), matrix, done):
            perform(units)


def error_unit(
    step: Step, scores: Scores, settings: Intervals | None, seed: int, matrix: Matrix
) -> AnalysisUnit | None:
    """The unit that gives the standard errors of a step's forecasts, if the study asks for them."""
    model, split, members = step.model, step.forecasting, step.members(scores)
    if settings is None or step.record.name not in settings.models or step.remedy != WINNER:
        return None
    configs = [step.configs(scores)[at] for at in members]
    rows = step.rows(scores, configs, split)
    if not configs or scores.status[rows[0]] != OK:
        return None
    assert isinstance(model, PlannedModel)
    library = library_of(model.family) if DEVICE in scores.details(rows[0]) else None
    shape = matrix.count(split.train), len(model.columns or matrix.names)
    last_month = (replace(split, test=split.test[-1:]),)
    winner = Winner(
        model.family, configs[0].values, seed, model.columns, last_month, *shape, library
    )
    inputs = configs[0].key, step.split_record(split).key, settings.model_dump(exclude={"models"})
    keys, compute = (
        (digest(ERRORS.kind, ERRORS.version, inputs),),
        partial(row_errors, winner, settings),
    )
    cost = interval_cost(winner, settings)
    return AnalysisUnit(ERRORS.kind, ERRORS.title, keys, compute, cost, model.columns, library)
