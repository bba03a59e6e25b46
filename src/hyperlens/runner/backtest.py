"""Bring a study folder up to date with a study: fit and analyse whatever it lacks."""

import os
from collections import Counter
from functools import partial
from typing import Any

from hyperlens.analyses.rounds import analyse
from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.common.errors import log
from hyperlens.common.text import counted, listed
from hyperlens.engine.backlog import split_for
from hyperlens.engine.estimate import check_memory_and_disk
from hyperlens.engine.executor import Executor, ExecutorFactory
from hyperlens.engine.inline import InlineExecutor
from hyperlens.fitting.tasks import FitTask
from hyperlens.loading import Results
from hyperlens.runner.prepared import PreparedStudy, as_study, folder_of, prepare_study
from hyperlens.runner.publishing import Publisher, PublisherFactory
from hyperlens.spec.study import Study, StudySource
from hyperlens.store.fits import Files
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.ensembles import score_ensembles
from hyperlens.tables.novelty.features import measure_beyond_features


def run_backtest(
    source: Study | StudySource,
    data: Any,
    out: str | os.PathLike[str] | None,
    new_executor: ExecutorFactory = InlineExecutor,
    new_publisher: PublisherFactory = Publisher,
) -> Results:
    """Run whatever the study's folder does not hold yet, and return its results.

    By default the work is done in this process, and no report or MLflow run is made of it.
    """
    study = as_study(source)
    folder = folder_of(study, out)
    is_new = folder.previous_manifest() is None
    # The lock comes first: by it, `status` and the app know of a run that is reading its data.
    with folder.locked(), new_executor(study) as executor:
        read = partial(prepare_study, study, data, folder)
        # With no manifest there is sure to be work, so workers need not wait for a slow panel.
        prepared = executor.start_during(read) if is_new and study.fits_models else read()
        tasks = prepared.missing()
        prepared.warn_of_refits()
        workers = executor.local_workers() if tasks else None
        footprint = prepared.footprint(split_for(tasks, workers or 1))
        check_memory_and_disk(footprint, folder.path, workers)
        with new_publisher(folder) as publisher:
            prepared.begin()
            complete_study(prepared, tasks, executor, publisher)
            executor.close()  # Its memory is better spent on the tables.
            return publisher.finish()


def complete_study(
    prepared: PreparedStudy, tasks: list[FitTask], executor: Executor, publisher: Publisher
) -> None:
    """Run the missing fits, and then all that rests on their picks."""
    folder, planned = prepared.folder, prepared.planned()

    def run_round(analyses: list[AnalysisTask]) -> None:
        kinds = listed(dict.fromkeys(task.title for task in analyses))
        executor.run(analyses, "Computing", kinds, lambda _, files: folder.add(files))

    executor.load(prepared.matrix, prepared.worker_imports())
    del prepared.matrix  # So that the executor can release it.
    if tasks:
        _fit(folder, tasks, executor, publisher)
    if prepared.plan.ensembles:
        score_ensembles(StoredStudy(folder), prepared.plan)
    measure_beyond_features(StoredStudy(folder), prepared.plan, executor.loaded_matrix())
    if planned.settings.asked():
        analyse(StoredStudy(folder), planned, run_round)
    if not executor.rounds and prepared.study.fits_models:
        log.info("Everything is already stored: nothing to fit.")


def _fit(
    folder: StudyFolder, tasks: list[FitTask], executor: Executor, publisher: Publisher
) -> None:
    publisher.start()
    # A row of a table is final when its group has been fitted on every window.
    unfinished = Counter(_group(task) for task in tasks for _ in task.jobs)

    def receive(task: FitTask, files: Files) -> None:
        folder.add(files)
        unfinished[_group(task)] -= len(task.jobs)
        if not unfinished[_group(task)]:
            publisher.update()

    jobs = sum(len(task.jobs) for task in tasks)
    executor.run(tasks, "Fitting", counted(jobs, "result"), receive)


def _group(task: FitTask) -> tuple[Any, ...]:
    return (
        task.models,
        task.is_preview,
        *(task.configs[0].get(name) for name in task.family.group_by),
    )
