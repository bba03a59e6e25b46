"""Fit what the coming month's jobs need and the folder lacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from hyperlens.analyses.intervals.outputs import ERRORS
from hyperlens.analyses.intervals.tasks import interval_cost, row_errors
from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.analyses.winner import Winner
from hyperlens.common.digests import digest
from hyperlens.engine.tasks import missing_tasks
from hyperlens.fitting.plan import Plan
from hyperlens.fitting.sources.fitted import FittedSource
from hyperlens.fitting.worker import Task
from hyperlens.models.gpu import library_of
from hyperlens.panel.matrix import Matrix
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.selection.remedies import WINNER
from hyperlens.spec.analyses import Intervals
from hyperlens.store.fits import DEVICE
from hyperlens.store.folder import StudyFolder
from hyperlens.store.scores import FAILED, OK, Scores

Perform = Callable[[Sequence[Task]], None]  # Runs tasks, and stores their files.


def fit_jobs(
    jobs: Sequence[PredictionJob], plan: Plan, matrix: Matrix, folder: StudyFolder, perform: Perform
) -> Scores:
    """Perform rounds of fits until no job needs more. Gives the folder's scores."""
    tried: set[tuple[str, str]] = set()
    while True:
        scores = Scores(folder.scores())
        done = tried | {key for key, row in scores.row_of.items() if scores.status[row] != FAILED}
        wanted = [model for job in jobs for model in job.next_sources(scores, tried)]
        keys = {(c.key, m.record.splits[0].key) for m in wanted for c in m.record.configs}
        if keys <= done:
            return scores
        tried |= keys
        for source in wanted:
            for files in source.ready_results(done):
                folder.add(files)
        if tasks := missing_tasks(replace(plan, sources=wanted), matrix, done):
            perform(tasks)


def error_task(
    job: PredictionJob, scores: Scores, settings: Intervals | None, seed: int, matrix: Matrix
) -> AnalysisTask | None:
    """The task that gives the standard errors of a job's forecasts, if the study asks for them."""
    model, split, members = job.source, job.forecast_split, job.choice(scores).members
    if settings is None or job.record.name not in settings.models or job.remedy is not WINNER:
        return None
    configs = [job.candidates(scores)[at] for at in members]
    rows = job.forecast_rows(scores)[members]
    if not configs or scores.status[rows[0]] != OK:
        return None
    assert isinstance(model, FittedSource)
    library = library_of(model.family) if DEVICE in scores.details(rows[0]) else None
    columns = model.columns_under(job.design)
    shape = matrix.count(split.train), len(columns or matrix.names)
    last_month = (replace(split, test=split.test[-1:]),)
    winner = Winner(model.family, configs[0].values, seed, columns, last_month, *shape, library)
    inputs = configs[0].key, model.split_record(split).key, settings.model_dump(exclude={"models"})
    keys, compute = (
        (digest(ERRORS.kind, ERRORS.version, inputs),),
        partial(row_errors, winner, settings),
    )
    cost = interval_cost(winner, settings)
    return AnalysisTask(ERRORS.kind, ERRORS.title, keys, compute, cost, columns, library)
