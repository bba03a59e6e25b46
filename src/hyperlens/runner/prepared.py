"""A study that is read, checked and planned, with nothing written yet."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.analyses.alphas import check_factor_models
from hyperlens.analyses.protocol import Estimate, PlannedStudy
from hyperlens.analyses.registry import asked_for
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted
from hyperlens.engine.estimate import Footprint, footprint
from hyperlens.engine.tasks import missing_tasks
from hyperlens.external import with_external
from hyperlens.fitting.plan import Plan, make_plan, matrix_for
from hyperlens.fitting.tasks import FitTask
from hyperlens.models.registry import FAMILIES
from hyperlens.panel.build import build_panel
from hyperlens.panel.matrix import Matrix
from hyperlens.panel.panel import Panel
from hyperlens.prediction.realised import realised_table, save_realised
from hyperlens.runner.manifest import make_manifest
from hyperlens.spec.study import Study, StudySource, read_study
from hyperlens.store.folder import StudyFolder, default_folder
from hyperlens.store.legacy.results import (
    REFITTING_FOR_CRITERIA,
    REFITTING_WRONG_NORMS,
    fits_with_wrong_norms,
    fits_without_criteria,
)
from hyperlens.store.manifest import Manifest
from hyperlens.store.prediction_log import read_record
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.cost_checks import check_costs
from hyperlens.tables.forecasts.market import check_rules, market_columns
from hyperlens.tables.novelty.anomaly_returns import save_anomalies, tested_anomalies
from hyperlens.tables.skill.earlier import keep_candidates
from hyperlens.tables.validation.size_sorts import sort_columns


@dataclass
class PreparedStudy:
    """A study that has passed every check. Nothing has been written yet."""

    study: Study
    plan: Plan
    manifest: Manifest
    folder: StudyFolder
    test_rows: pl.DataFrame
    matrix: Matrix
    realised: pl.DataFrame | None  # What the panel says of the recorded predictions, if it is new.
    anomalies: pl.DataFrame | None

    def begin(self) -> None:
        """Make this the folder's study. What must outlast the one before is saved first.

        Forecasts made elsewhere are scored at once, since that takes no worker.
        """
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
        save_realised(self.folder, self.realised)
        save_anomalies(self.folder, self.anomalies)
        stored = self.stored()
        for source in self.plan.sources:
            for files in source.ready_results(stored):
                self.folder.add(files)

    def stored(self) -> set[tuple[str, str]]:
        """The keys of the results that the folder holds.

        A failure is not a result: the next run tries it again. Nor is one that lacks a criterion
        of validation that the study now needs, or one that an earlier release got wrong.
        """
        scores = self.folder.scores()
        keys = scores.filter(pl.col("status") != "failed").select("config_key", "split_key")
        outdated = fits_without_criteria(self.manifest, scores) | self._deferred(scores)
        return set(keys.iter_rows()) - outdated - fits_with_wrong_norms(self.manifest, self.folder)

    def warn_of_refits(self) -> None:
        """Say which of an earlier release's costly fits are made again, and why."""
        scores = self.folder.scores()
        if outdated := fits_without_criteria(self.manifest, scores) - self._deferred(scores):
            log.warning(REFITTING_FOR_CRITERIA, counted(len(outdated), "validation fit"))
        if wrong := fits_with_wrong_norms(self.manifest, self.folder):
            log.warning(REFITTING_WRONG_NORMS, counted(len(wrong), "stored fit"))

    def _deferred(self, scores: pl.DataFrame) -> set[tuple[str, str]]:
        """The keys of the linear fits that were validated by the MSE alone, before any design."""
        records = [
            source.record
            for source in self.plan.fitted
            if source.family.defers_criteria and source.record.grid_configs
        ]
        if not records or not self.study.designs[0].labels:
            return set()
        lacking = scores.filter(
            pl.col("validation_selection").is_null(),
            pl.col("config_key").is_in([c.key for record in records for c in record.configs]),
            pl.col("software").is_not_null(),  # Those of earlier releases are kept if they can be.
        )
        return set(lacking.select("config_key", "split_key").iter_rows())

    def missing(self) -> list[FitTask]:
        """The tasks that would fit what the folder lacks."""
        return missing_tasks(self.plan, self.matrix, self.stored(), may_defer=True)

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

    def footprint(self, tasks: list[FitTask]) -> Footprint:
        """The memory and disk for these tasks and for the analyses."""
        needed = footprint(tasks, self.matrix)
        stored = sum(file.stat().st_size for file in self.folder.path.glob("analyses/*"))
        analyses = sum(estimate.disk_bytes for estimate in self.analysis_estimates().values())
        return replace(needed, disk=needed.disk + max(analyses - stored, 0))


def as_study(source: Study | StudySource) -> Study:
    """Read and check a study, unless that is done."""
    return source if isinstance(source, Study) else read_study(source, FAMILIES)


def folder_of(study: Study, out: str | os.PathLike[str] | None) -> StudyFolder:
    """The folder `out`, or else runs/NAME."""
    return StudyFolder(default_folder(study.name) if out is None else Path(out))


def prepare(source: StudySource, data: Any, out: str | os.PathLike[str] | None) -> PreparedStudy:
    """Read and check a study and its data, and plan it. Nothing is written to its folder."""
    study = as_study(source)
    return prepare_study(study, data, folder_of(study, out))


def prepare_study(study: Study, data: Any, folder: StudyFolder) -> PreparedStudy:
    """As `prepare`, for a study that is read already."""
    previous = folder.previous_manifest()
    panel = with_external(study, build_panel(study, data))
    plan = make_plan(study, panel)
    for analysis in asked_for(study.analyses):
        analysis.check(study, panel, plan)
    check_factor_models(study, panel)
    anomalies = tested_anomalies(study, plan.test_months)
    test_rows = _test_rows(study, panel, plan.test_months)
    manifest = make_manifest(study, panel, plan, test_rows, previous)
    if previous is not None and previous.data.mended is None and manifest.data.mended:
        log.warning(
            "A preset has been mended since %s was last run, so its results may change. %s To keep "
            "them as they were, with no refit, set `preset_release: 0.3` beside that preset.",
            *(folder.path, " ".join(manifest.data.mended)),
        )
    if previous is not None and previous.data.fingerprint != manifest.data.fingerprint:
        log.warning(
            "The data has changed since %s was last run. Results that rest on changed months are "
            "fitted anew, and never mixed with the old ones.",
            folder.path,
        )
    elif previous is not None:
        before = {model.name: model.source for model in previous.models}
        for model in manifest.models:
            if model.source and before.get(model.name) not in (None, model.source):
                log.warning(
                    "The forecasts of model %r have changed since the last run. They are scored "
                    "anew, and the earlier ones still count as tried.",
                    model.name,
                )
    matrix = matrix_for(study, panel)
    realised = realised_table(study, panel, folder, read_record(folder.path)[0])
    return PreparedStudy(study, plan, manifest, folder, test_rows, matrix, realised, anomalies)


def _test_rows(study: Study, panel: Panel, months: range) -> pl.DataFrame:
    """The test rows as the folder keeps them. Refuses a section `portfolios` that lacks data."""
    earlier = pl.col("return").shift(1, fill_value=0).cum_sum() / pl.int_range(pl.len()).clip(1)
    rows = panel.rows.drop("inputs").with_columns(prevailing_mean=earlier.over("id"))
    for_sorts = [*market_columns(study, panel, months), *sort_columns(study, panel, months)]
    rows = rows[panel.matrix.rows(months)].with_columns(for_sorts)
    rules = study.portfolios.all_rules(has_size="size" in rows)
    check_rules(rules, rows, study.document, ("portfolios", "rules"))
    check_costs(study.portfolios, rows, study.document, ("portfolios",))
    return rows
