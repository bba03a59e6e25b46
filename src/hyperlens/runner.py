"""A study from its file to its report."""

import hashlib
import json
import os
import platform
import uuid
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.registry import asked_for, missing_requests
from hyperlens.analyses.rounds import analyse
from hyperlens.analyses.units import AnalysisUnit
from hyperlens.common.credentials import masked
from hyperlens.common.digests import digest
from hyperlens.common.errors import InputError, log
from hyperlens.common.firms import number_firms
from hyperlens.common.months import format_month
from hyperlens.common.text import counted, listed
from hyperlens.engine.backlog import split_for
from hyperlens.engine.cluster import LazyRay, local_cpus
from hyperlens.engine.estimate import Footprint, check_memory_and_disk, footprint
from hyperlens.engine.executor import Executor
from hyperlens.engine.units import missing_units
from hyperlens.engine.warm_up import warming_up
from hyperlens.fitting.plan import Plan, make_plan
from hyperlens.fitting.units import FitUnit
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.results import Results
from hyperlens.schedule import Refit
from hyperlens.spec.study import Study, StudySource, read_study
from hyperlens.store.files import REPORT, SNAPSHOT, write_atomically
from hyperlens.store.fits import Files
from hyperlens.store.folder import StudyFolder, default_folder
from hyperlens.store.manifest import Manifest
from hyperlens.store.receipt import Receipt
from hyperlens.store.snapshot import Snapshot
from hyperlens.store.study import StoredStudy
from hyperlens.tables.candidates import keep_candidates
from hyperlens.tables.rules import rule_columns
from hyperlens.tracking.background import BackgroundMirror, MirrorError

_PACKAGES = "hyperlens numpy scipy numba polars pyarrow xgboost torch optuna ray mlflow plotly"


@dataclass
class PreparedStudy:
    """A study that has passed every check. Nothing has been written yet."""

    study: Study
    plan: Plan
    manifest: Manifest
    folder: StudyFolder
    test_rows: pl.DataFrame
    matrix: Matrix

    def begin(self) -> None:
        """Make this the folder's study. What must outlast the one before is saved first."""
        if self.folder.previous_manifest() is not None:
            try:
                previous = StoredStudy(self.folder)
            except InputError as error:
                log.warning("The folder's last run cannot be read, and is passed over: %s", error)
            else:
                previous.save_upgrade()
                before, now = previous.manifest, self.manifest
                if (before.models, before.test_rows) != (now.models, now.test_rows):
                    keep_candidates(previous)
        self.folder.begin(self.manifest, self.test_rows)

    def stored(self) -> set[tuple[str, str]]:
        """The keys of the results that the folder holds.

        A failure is not a result: the next run tries it again. Nor is one that lacks what the study
        chooses by.
        """
        scores = self.folder.scores().filter(pl.col("status") != "failed")
        return set(scores.select("config_key", "split_key").iter_rows()) - self.outdated()

    def outdated(self) -> set[tuple[str, str]]:
        """The keys of results that `select_by` needs, and that were judged by MSE alone."""
        if all(design.select_by == "mse" for design in self.study.designs):
            return set()
        scores = self.folder.scores().filter(pl.col("validation_selection").is_null())
        return set(scores.select("config_key", "split_key").iter_rows()) & {
            (config.key, split.key)
            for model in self.manifest.models
            for split in model.splits
            for config in model.configs
            if split.validation_months and len(model.configs) > 1
        }

    def local_workers(self, cpus: int | None) -> int:
        """How many trials run at once on this machine."""
        return max(1, (cpus or local_cpus()) // self.study.resources.cpus_per_trial)

    def missing(self) -> list[FitUnit]:
        """The units that would fit what the folder lacks."""
        return missing_units(self.plan, self.matrix, self.stored())

    def planned(self) -> PlannedStudy:
        """The study as analyses see it before it is fitted."""
        return PlannedStudy(self.study.analyses, self.plan, self.matrix.without_features())

    def analysis_estimates(self) -> dict[str, Estimate]:
        """What each analysis will take, by section."""
        planned = self.planned()
        return {a.section: a.estimate(planned) for a in asked_for(planned.settings)}

    def worker_imports(self) -> list[str]:
        """The packages beyond our own that workers need."""
        of_analyses = (name for a in asked_for(self.study.analyses) for name in a.imports)
        return sorted({*self.plan.imports, *of_analyses})

    def footprint(self, units: list[FitUnit]) -> Footprint:
        """The memory and disk for these units and for the analyses."""
        needed = footprint(units, self.matrix)
        stored = sum(file.stat().st_size for file in self.folder.path.glob("analyses/*"))
        analyses = sum(estimate.disk_bytes for estimate in self.analysis_estimates().values())
        return replace(needed, disk=needed.disk + max(analyses - stored, 0))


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
    if cpus is not None and (cpus < 1 or address is not None):
        raise InputError(f"cpus: {cpus} cannot be used. Give 1 or more, and not with an address.")
    study = read_study(study_or_path, FAMILIES)
    folder = _folder_of(study, out)
    with LazyRay(cpus, address) as ray, warming_up(study):
        # With no manifest there is sure to be work, so Ray need not wait for a slow panel.
        reading = partial(_prepare, study, data, folder)
        prepared = ray.beside(reading) if folder.previous_manifest() is None else reading()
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
            mirror = BackgroundMirror(lambda: Results(StoredStudy(folder)), tracking_uri)
            try:
                prepared.begin()
                _complete(prepared, units, mirror, ray, progress=progress)
                return _conclude(folder, mirror, tracking_uri and masked(tracking_uri))
            except OSError as error:
                raise OSError(
                    f"cannot write to {folder.path} ({error.strerror or error}). What was finished "
                    "is stored: make room, and the same command resumes."
                ) from error
            finally:
                mirror.stop(patience=2)


def _conclude(folder: StudyFolder, mirror: BackgroundMirror, store: str | None) -> Results:
    """Write the report and the snapshot and complete the mirror, unless they are current."""
    study, receipt, mirrored = StoredStudy(folder), Receipt(folder.path), True
    results, current = Results(study), receipt.has_mirror(store)
    if receipt.has_tables():
        snapshot = Snapshot(folder.path / SNAPSHOT)
        study.saved, study.mlflow = snapshot.saved, snapshot.mlflow
    else:
        write_report(results)
        results.details.save_snapshot()
    try:
        if store or not current:  # Another store may have lost runs since.
            mirror.finish(results, partial(_figures, results), concluded=current)
    except MirrorError as error:
        log.warning("%s", error)
        mirrored = False
    if study.progress[0] == study.progress[1] and not missing_requests(study):
        receipt.write(store, mirrored=mirrored)
    return results


def _folder_of(study: Study, out: str | os.PathLike[str] | None) -> StudyFolder:
    return StudyFolder(default_folder(study.name) if out is None else Path(out))


def prepare(source: StudySource, data: Any, out: str | os.PathLike[str] | None) -> PreparedStudy:
    """Read and check a study and its data, and plan it. Nothing is written to its folder."""
    study = read_study(source, FAMILIES)
    return _prepare(study, data, _folder_of(study, out))


def _prepare(study: Study, data: Any, folder: StudyFolder) -> PreparedStudy:
    previous = folder.previous_manifest()
    panel = build_panel(study, data)
    plan = make_plan(study, panel)
    for analysis in asked_for(study.analyses):
        analysis.check(study, panel, plan)
    for_rules = rule_columns(study, panel, plan.test_months)
    manifest = _manifest(study, panel, plan, previous)
    if previous is not None and previous.data.fingerprint != manifest.data.fingerprint:
        log.warning(
            "The data has changed since %s was last run. Results that rest on changed months are "
            "fitted anew, and never mixed with the old ones.",
            folder.path,
        )
    earlier = pl.col("return").shift(1, fill_value=0).cum_sum() / pl.int_range(pl.len()).clip(1)
    rows = panel.rows.with_columns(prevailing_mean=earlier.over("id"))
    test_rows = rows[panel.matrix.rows(plan.test_months)].with_columns(for_rules)
    matrix = panel.matrix
    if study.analyses.asked() or any(design.horizon > 1 for design in study.designs):
        matrix = replace(matrix, firms=number_firms(rows["id"]))
    if any(design.train_above for design in study.designs):
        matrix = replace(matrix, sizes=rows["size"].to_numpy())
    return PreparedStudy(study, plan, manifest, folder, test_rows, matrix)


def write_report(results: Results) -> Path:
    """Write the report into the study's folder, and give its path."""
    from hyperlens_dashboards.report import render_report

    write_atomically(results.path / REPORT, render_report(results).encode())
    return results.path / REPORT


def _figures(results: Results) -> dict[str, str]:
    from hyperlens_dashboards.report import render_figures

    return render_figures(results)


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
        if not executor.has_run:
            log.info("Everything is already stored: nothing to fit.")


def _group(unit: FitUnit) -> tuple[Any, ...]:
    return unit.models, *(unit.configs[0].get(name) for name in unit.family.group_by)


def _manifest(study: Study, panel: Panel, plan: Plan, previous: Manifest | None) -> Manifest:
    data, test, factors = panel.record, plan.test_months, {}
    if panel.factors is not None:
        tested = panel.factors.filter(pl.col("month").is_in(list(map(format_month, test))))
        factors = {c.name: dict(zip(tested["month"], c, strict=True)) for c in tested.drop("month")}
        if (covered := len(tested.drop_nulls())) < len(test):
            log.warning(
                "The factors cover %d of %d test months; alphas use those.", covered, len(test)
            )
    # Exchanges are not in the data's fingerprint: that would change stored analyses' keys.
    nyse = [
        hashlib.sha256(c.to_numpy().tobytes()).hexdigest() for c in panel.rows if c.name == "nyse"
    ]
    rows = digest(data.fingerprint, test.start, test.stop, *nyse)
    resolved = json.loads(json.dumps(study.resolved()))
    earlier = [*previous.earlier_studies, previous.study] if previous else []
    return Manifest(
        id=previous.id if previous else uuid.uuid4().hex,
        name=study.name,
        study=resolved,
        earlier_studies=[settings for settings in earlier if _differs(settings, resolved)],
        data=data,
        versions={"python": platform.python_version()}
        | {p: _version(p) for p in _PACKAGES.split()},
        test_rows=f"test-rows-{rows[:12]}.parquet",
        refits=[format_month(refit.test.start) for refit in plan.refits],
        window_means=_window_means(plan.refits_under(study.designs[0]), panel.matrix),
        design_means={
            window: _window_means(plan.refits_under(design), panel.matrix)
            for window, design in {str(d.window): d for d in study.designs if d.window}.items()
        },
        factors=factors,
        models=[model.record for model in plan.models],
    )


def _window_means(refits: list[Refit], matrix: Matrix) -> list[float]:
    return [matrix.returns[matrix.rows(refit.past)].mean() for refit in refits]


def _differs(earlier: dict[str, Any], present: dict[str, Any]) -> bool:
    """Whether two resolved studies tried different things. Where they ran does not count."""
    return earlier | {"resources": None} != present | {"resources": None}


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # Installed under another name, such as xgboost-cpu.
        return "unknown"
