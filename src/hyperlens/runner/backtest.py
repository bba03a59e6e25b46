"""`run`: a study from its file to its report."""

import os
from collections import Counter
from functools import partial
from typing import Any

from hyperlens.analyses.rounds import analyse
from hyperlens.analyses.units import AnalysisUnit
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted, listed
from hyperlens.engine.backlog import split_for
from hyperlens.engine.cluster import LazyRay
from hyperlens.engine.estimate import check_memory_and_disk
from hyperlens.engine.executor import Executor
from hyperlens.engine.warm_up import warming_up
from hyperlens.fitting.units import FitUnit
from hyperlens.models.registry import FAMILIES
from hyperlens.results import Results
from hyperlens.runner.conclude import concluding
from hyperlens.runner.prepared import PreparedStudy, folder_of, prepare_study
from hyperlens.spec.study import StudySource, read_study
from hyperlens.store.fits import Files
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import StoredStudy
from hyperlens.tracking.background import BackgroundMirror


def run(
    study_or_path: StudySource,
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    progress: bool = True,
) -> Results:
    """Run whatever the study's folder does not hold yet, and write its report.

    Args:
        study_or_path: A study file, or a dict with the same keys.
        data: A pandas or polars frame, in place of `data.path`.
        out: The study folder; by default runs/NAME.
        cpus: How many of this machine's CPUs to use; by default all.
        address: A running Ray cluster to use instead.
        tracking_uri: An MLflow store to use instead of the one in the folder.
        progress: Whether to show progress on standard error.
    """
    check_cpus(cpus, address)
    study = read_study(study_or_path, FAMILIES)
    folder = folder_of(study, out)
    with LazyRay(cpus, address) as ray, warming_up(study):
        # With no manifest there is sure to be work, so Ray need not wait for a slow panel.
        reading = partial(prepare_study, study, data, folder)
        is_new = folder.previous_manifest() is None
        prepared = ray.beside(reading) if is_new and study.fits_models else reading()
        with folder.locked():
            units = prepared.missing()
            if outdated := prepared.outdated():
                log.warning(
                    "An earlier hyperlens kept only the MSE of %s. For design.select_by they are "
                    "made again.",
                    counted(len(outdated), "validation fit"),
                )
            workers = None if address or not units else prepared.local_workers(cpus)
            check_memory_and_disk(
                prepared.footprint(split_for(units, workers or 1)), folder.path, workers
            )
            with concluding(folder, tracking_uri) as (mirror, conclude):
                prepared.begin()
                _complete(prepared, units, mirror, ray, progress=progress)
                return conclude()


def check_cpus(cpus: int | None, address: str | None) -> None:
    """Refuse a number of CPUs that cannot be used."""
    if cpus is not None and (cpus < 1 or address is not None):
        raise InputError(f"cpus: {cpus} cannot be used. Give 1 or more, and not with an address.")


def _fit(
    folder: StudyFolder, units: list[FitUnit], executor: Executor, mirror: BackgroundMirror
) -> None:
    if mirror.is_embedded:
        mirror.refresh()  # Creating its database takes seconds, in which Ray mostly waits.
    # A row of a table is final when its group has been fitted on every window.
    unfinished = Counter(_group(unit) for unit in units for _ in unit.jobs)

    def receive(unit: FitUnit, files: Files) -> None:
        folder.add(files)
        unfinished[_group(unit)] -= len(unit.jobs)
        if not unfinished[_group(unit)]:
            mirror.refresh()

    executor.run(units, "Fitting", counted(sum(len(u.jobs) for u in units), "result"), receive)


def _complete(
    prepared: PreparedStudy,
    units: list[FitUnit],
    mirror: BackgroundMirror,
    ray: LazyRay,
    *,
    progress: bool,
) -> None:
    folder, planned = prepared.folder, prepared.planned()

    def run_round(analyses: list[AnalysisUnit]) -> None:
        kinds = listed(dict.fromkeys(unit.title for unit in analyses))
        executor.run(analyses, "Computing", kinds, lambda _, files: folder.add(files))

    with Executor(
        prepared.study, prepared.matrix, prepared.worker_imports(), ray, progress=progress
    ) as executor:
        del prepared.matrix  # So that the executor can release it.
        if units:
            _fit(folder, units, executor, mirror)
        if planned.settings.asked():
            analyse(StoredStudy(folder), planned, run_round)
        if not executor.has_run and prepared.study.fits_models:
            log.info("Everything is already stored: nothing to fit.")


def _group(unit: FitUnit) -> tuple[Any, ...]:
    return unit.models, *(unit.configs[0].get(name) for name in unit.family.group_by)
