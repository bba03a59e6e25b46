"""Verify a replication package."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from hyperlens.common.errors import InputError
from hyperlens.common.text import counted, listed
from hyperlens.replication.checks import Check, Outcome, Verification, verification_of
from hyperlens.replication.recomputing import check_tables, unchecked_tables
from hyperlens.replication.refitting import Refit, check_against_data
from hyperlens.runner.api import executor_factory
from hyperlens.spec.document import dump_document
from hyperlens.store.package.archive import Archive, read_archive
from hyperlens.store.package.contents import STUDY, read_study_files
from hyperlens.store.study import ScoredStudy

_USUAL_SAMPLE = 2


def verify(
    package: str | os.PathLike[str],
    data: str | os.PathLike[str] | None = None,
    *,
    sample: int | None = None,
    all: bool = False,
    seed: int | None = None,
    allow_code: bool = False,
    cpus: int | None = None,
    address: str | None = None,
    progress: bool = True,
    inline: bool = False,
) -> Verification:
    """Check a replication package: compute its tables again, and with the data refit its models.

    Args:
        package: The zip that `export` wrote.
        data: The study's main file, with any others beside it; or a folder that has them all.
        sample: How many configurations of each model to fit again; by default 2.
        all: Whether to run the whole study again, in place of a sample.
        seed: Draws the sample. By default it is new each time, so that no author can foresee it.
        allow_code: Whether to fit models that run other code, such as a scikit-learn estimator.
        cpus: How many of this machine's CPUs to use; by default all.
        address: A running Ray cluster to use instead.
        progress: Whether to show progress on standard error.
        inline: Whether to fit in this process, without Ray.

    Returns:
        Whether it `passed`, with its `mismatches`, what was `proved`, and what was `not_proved`.

    Example:
        >>> package = hyperlens.export("runs/example", "example.zip")
        >>> hyperlens.verify(package, sample=1, inline=True).passed
        True
    """
    if sample is not None and (all or sample < 1):
        raise InputError(f"sample: {sample} cannot be used. Give 1 or more, and not with --all.")
    if seed is not None and seed < 0:
        raise InputError(f"seed: {seed} cannot be used. Give 0 or more.")
    new_executor = executor_factory(cpus, address, progress=progress, inline=inline)
    archive = read_archive(Path(package))
    checks = [_check_files(archive)]
    try:
        study = read_study_files(archive)
    except InputError as error:
        if not archive.changes():
            raise
        return verification_of([*checks, (Outcome.NOT_PROVED, f"Anything else: {error}")])
    checks += [*_check_study(archive, study), *check_tables(study)]
    if data is None and sample is None and not all:
        flag = "--sample 2" if "simulate" in study.manifest.study["data"] else "--data"
        text = f"That the monthly series come from the data and the models. Add {flag} for that."
        checks += [(Outcome.NOT_PROVED, text), unchecked_tables(study)]
    else:
        refit = Refit(
            None if data is None else Path(data),
            None if all else sample or _USUAL_SAMPLE,
            secrets.randbelow(10**6) if seed is None else seed,
            allow_code,
            new_executor,
        )
        checks += check_against_data(study, refit)
    return verification_of([*checks, *_limits(archive, study, checks)])


def _check_files(archive: Archive) -> Check:
    if changes := archive.changes():
        return Outcome.MISMATCH, f"Since it was exported, {listed(changes)}."
    with archive.path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    return (
        Outcome.PROVED,
        f"Its {counted(len(archive.files), 'file')} have the checksums that it lists. The SHA-256 "
        f"of the whole is {checksum}.",
    )


def _check_study(archive: Archive, study: ScoredStudy) -> Iterator[Check]:
    manifest = study.manifest
    is_same = archive.files.get(STUDY) == dump_document(manifest.study).encode()
    if not is_same or list(manifest.study["models"]) != list(study.models):
        yield Outcome.MISMATCH, f"{STUDY} is not the study that the results are of."
    stored, wanted = study.progress
    if stored < wanted:
        yield Outcome.MISMATCH, f"It lacks {wanted - stored:,} of the study's {wanted:,} fits."


def _limits(archive: Archive, study: ScoredStudy, checks: list[Check]) -> Iterator[Check]:
    """What no verification can show, and what may explain a mismatch."""
    earlier = len(study.aggregates.series.get("earlier_forecasts", ()))
    if earlier or study.manifest.earlier_studies:
        yield (
            Outcome.NOT_PROVED,
            "What earlier runs of the study tried, which is not fitted again. The package has "
            f"{counted(earlier, 'forecast')} of earlier runs, and the tests allow only for those.",
        )
    yield (
        Outcome.NOT_PROVED,
        "That this is all that the author tried, or that the data is free of look-ahead. No "
        "package can show that.",
    )
    theirs, ours = archive.index.get("written_by"), version("hyperlens")
    if theirs != ours and any(outcome is Outcome.MISMATCH for outcome, _ in checks):
        yield (
            Outcome.NOT_PROVED,
            f"That the mismatches are the package's fault: hyperlens {theirs} wrote it, and this "
            f"is {ours}. Verify it with that release.",
        )
