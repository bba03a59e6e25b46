"""`clean`: free the disk that a study folder no longer needs."""

import os
from pathlib import Path

import polars as pl

from hyperlens.analyses.registry import all_requests
from hyperlens.common.errors import log
from hyperlens.results.state import state_of
from hyperlens.store.files import REPORT, SNAPSHOT, revision_of
from hyperlens.store.folder import StudyFolder
from hyperlens.store.latest_prediction import read_prediction_keys
from hyperlens.store.manifest import read_manifest
from hyperlens.store.pruning import prune_analyses, prune_results
from hyperlens.store.study import StoredStudy
from hyperlens.tables.skill.tried import counted_from_scores


def clean(folder: str | os.PathLike[str], *, dry_run: bool = False) -> pl.DataFrame:
    """Remove from a study folder what its last run and latest prediction do not use.

    That is the fits and analyses of earlier data and earlier settings, and the runs that were
    retired from the folder's own MLflow store. No table changes: the track record and the count of
    what was tried stay whole. If you undo a change later, its fits are made again.

    Args:
        folder: The study folder.
        dry_run: Whether only to say what would be removed.

    Returns:
        A row each for fits, analyses and MLflow runs: what, count, and the bytes that are freed.

    Example:
        >>> hyperlens.clean("runs/example", dry_run=True)["what"].to_list()
        ['fits', 'analyses', 'MLflow runs']
    """
    from hyperlens.tracking.pruning import prune_runs

    path = Path(folder)
    read_manifest(path)  # Before the lock, which would create the folder.
    files = StudyFolder(path)
    with files.locked():
        study = StoredStudy(files)
        fresh = [
            name for name in (REPORT, SNAPSHOT) if files.derived.is_fresh(name, study.revision)
        ]
        predicted, analyses = read_prediction_keys(path), (0, 0)
        # MLflow goes first, since it is the one that may refuse.
        runs = prune_runs(path, study.manifest.id, dry_run=dry_run)
        # Which analyses a study needs is known only once all that they rest on is stored.
        if state_of(study).is_complete:
            needed = {request.key for request in all_requests(study)} | predicted.analyses
            analyses = prune_analyses(files, needed, dry_run=dry_run)
        else:
            log.warning("%s is not finished, so all of its analyses are kept.", path)
        fits = prune_results(files, _needed_results(study) | predicted.results, dry_run=dry_run)
        for name in () if dry_run else fresh:  # No table has changed.
            files.derived.mark(name, revision_of(path))
    rows = [("fits", *fits), ("analyses", *analyses), ("MLflow runs", *runs)]
    return pl.DataFrame(rows, ["what", "count", "bytes"], orient="row")


def _needed_results(study: StoredStudy) -> set[tuple[str, str]]:
    """The (configuration, split) keys of all results that the study's tables rest on."""
    counted = counted_from_scores(study)
    return {
        (config, split.key)
        for model in study.manifest.models
        for config in (*(config.key for config in model.configs), *counted)
        for split in model.splits
    }
