"""A study's coming month, from what was asked for to the predictions that are recorded."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.analyses.tasks import AnalysisTask
from hyperlens.common.arrays import Float32Array
from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import suggest
from hyperlens.external import with_external
from hyperlens.fitting.plan import make_plan, matrix_for
from hyperlens.fitting.sources.protocol import ForecastSource
from hyperlens.panel.build import build_panel
from hyperlens.prediction.ensembles import combined_source, member_jobs
from hyperlens.prediction.fits import Perform, error_task, fit_jobs
from hyperlens.prediction.jobs import PredictionJob
from hyperlens.prediction.prerequisites import learn_from_test_months, pick_of, why_run_first
from hyperlens.prediction.realised import Inputs, realised_table, save_realised
from hyperlens.prediction.table import forecast_table
from hyperlens.prediction.trades import Trades
from hyperlens.prediction.weights import RuleWeights
from hyperlens.results.queries import Values, find_design, find_length
from hyperlens.selection.remedies import WINNER, remedy_named
from hyperlens.spec.analyses import STANDARD_ERRORS
from hyperlens.spec.fields import many
from hyperlens.spec.study import Study
from hyperlens.store.folder import StudyFolder
from hyperlens.store.latest_prediction import save_prediction_keys
from hyperlens.store.prediction_log import Prediction, add_to_record
from hyperlens.store.scores import Scores
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.applied_remedies import applicable
from hyperlens.tables.forecasts.scored_remedies import sortable_under
from hyperlens.tables.track_record import with_labels

_VERDICTS = ("skill", "leak_alarm")


@dataclass(frozen=True)
class PredictionRequest:
    """Which forecasts are asked for: the arguments of `predict` with these names."""

    model: str | Sequence[str] | None = None
    validation: int | None = None
    design: Values | None = None
    remedy: str = WINNER.name
    grid: bool = True
    weights: bool | Values = False
    strict: bool = False
    trades: bool = False


class ComingMonth:
    """The jobs that forecast the first month without returns. Making it writes nothing."""

    def __init__(
        self, study: Study, data: Any, folder: StudyFolder, request: PredictionRequest
    ) -> None:
        self._remedy = remedy_named(request.remedy)
        self._resolved, self.folder = json.loads(json.dumps(study.resolved())), folder
        names = _names(study, request.model)
        test_end = study.schedule.test_end
        self._study = study = _cut_down(study, names)
        self.panel = with_external(study, build_panel(study, data, coming=True))
        self.plan, self.matrix = make_plan(study, self.panel), matrix_for(study, self.panel)
        self.month = self.matrix.months[-1]
        by_name = {source.record.name: source for source in self.plan.sources}
        self.jobs = [job for name in names for job in self._jobs(by_name[name], request)]
        self._members = [member for job in self.jobs for member in member_jobs(job)]
        self._weights, self._trades = None, None
        if request.weights is not False or request.trades:
            values = {} if isinstance(request.weights, bool) else request.weights
            self._weights = RuleWeights(study, self.panel, values, folder)
            if request.trades:
                self._trades = Trades(study, self.panel, self._weights)
        self._needs_backtest = self._why_backtest()
        if self._needs_backtest and not study.schedule.validation:
            raise InputError(
                f"rule: {self._needs_backtest}, which needs validation. Give schedule.validation."
            )
        learns = [s.refit.test.start for s in self.jobs if s.remedy.learns_from_tests]
        needed = max([*learns, self.month if self._needs_backtest or self._members else 0]) - 1
        if test_end is not None and test_end < needed:
            raise study.document.error(
                ("schedule", "test_end"),
                f"this remedy, rule or ensemble needs the backtest up to {format_month(needed)}. "
                "Remove this key.",
            )

    def _jobs(self, model: ForecastSource, request: PredictionRequest) -> Iterator[PredictionJob]:
        record, design = model.record, find_design(model.record, request.design)
        lengths: Sequence[int | None] = record.validations or [None]
        chooses = len(record.configs) > 1 or self._remedy is not WINNER
        if request.validation is not None or (chooses and not record.validations):
            lengths = [find_length(record, request.validation, "predictions")]
        refit, remedy = self.plan.refits_under(design)[-1], applicable(record, self._remedy)
        for months in lengths:
            yield PredictionJob(model, months, design, remedy, refit, request.grid)

    def _why_backtest(self) -> str | None:
        """Why the weights or the trades rest on the backtest up to last month, if they do."""
        if self._weights is None or self.month <= self.plan.test_months.start:
            return None
        if self._weights.rule.has_memory:
            return "the rule holds earlier months' portfolios"
        if self._trades and any(self._weights.recorded(job) is None for job in self.jobs):
            return "the trades start from the backtest's holdings"
        return None

    def why_run_first(self) -> str | None:
        """Why the folder's backtest must be brought up to date first, if it must."""
        reason = why_run_first(self._resolved, self.jobs, self.folder) or self._needs_backtest
        if reason is None and self._members:
            return "an ensemble learns from its members' forecasts up to last month"
        return reason

    def predict(self, skills: dict[str, str], perform: Perform) -> pl.DataFrame:
        """Fit what is missing, record the predictions and give them. The folder must be locked."""
        backtest = StoredStudy(self.folder)
        for job in (job for job in self.jobs if job.remedy.learns_from_tests):
            learn_from_test_months(backtest, job)
        scores = self._fit(backtest, perform)
        settings = self._study.analyses.intervals
        tasks = [error_task(s, scores, settings, self.plan.seed, self.matrix) for s in self.jobs]
        stored_keys, used = scores.frame["config_key", "split_key"], self.jobs + self._members
        save_prediction_keys(
            self.folder.path,
            format_month(self.month),
            (keys for job in used for keys in stored_keys[job.used_rows(scores)].rows()),
            (task.keys[0] for task in tasks if task),
        )
        errors, predictions, tables = self._errors(tasks, perform), [], []
        alarm = bool(backtest.manifest.data.alarms or self.panel.record.alarms)
        for job, of_job in zip(self.jobs, errors, strict=True):
            quantiles = self._study.portfolios.quantiles
            table = forecast_table(job, scores, self.folder, self.matrix, quantiles)
            if table is not None:
                earlier = self._earlier_forecasts(job, backtest)
                table = self._with_weights(table.hstack(of_job), job, earlier)
                made = self._prediction(job, table, skills[job.record.name], alarm)
                predictions.append(made)
                rows = self._with_trades(made.rows, job, backtest, earlier)
                tables.append(with_labels(made, rows))
        if not predictions:
            raise InputError(f"no model has a forecast for {format_month(self.month)}: see above.")
        path, record = add_to_record(self.folder.path, predictions)
        if path is not None:
            log.info("The forecasts for %s are recorded in %s.", format_month(self.month), path)
        else:
            log.info("The track record has these forecasts already.")
        save_realised(self.folder, realised_table(self._study, self.panel, self.folder, record))
        table = pl.concat(tables, how="diagonal")
        ids = table["id"].cast(self.panel.rows["id"].dtype, strict=False)
        # A firm that has left may have had an id that is no number.
        ids = table["id"] if ids.null_count() else ids
        return table.select(ids, pl.exclude("id", *_VERDICTS), *_VERDICTS)

    def _fit(self, backtest: StoredStudy, perform: Perform) -> Scores:
        """Fit what the jobs lack, and then combine the ensembles. Gives the folder's scores."""
        ensembles = [job for job in self.jobs if member_jobs(job)]
        others = [job for job in self.jobs if not member_jobs(job)] + self._members
        scores = fit_jobs(others, self.plan, self.matrix, self.folder, perform)
        if not ensembles:
            return scores
        for job in ensembles:
            job.source = combined_source(job, backtest, scores, self.plan, self.matrix)
        return fit_jobs(ensembles, self.plan, self.matrix, self.folder, perform)

    def _errors(self, tasks: list[AnalysisTask | None], perform: Perform) -> list[list[pl.Series]]:
        """Each job's columns of standard errors, if it has any."""
        folder = self.folder
        wanted = {task.keys: task for task in tasks if task}
        if missing := {keys: wanted[keys] for keys in wanted if not folder.has_analysis(*keys)}:
            perform(list(missing.values()))
        for (key,) in (keys for keys in missing if not folder.has_analysis(*keys)):
            log.warning("Standard errors failed with: %s", folder.analysis_fault(key))
        return [
            folder.analysis(task.keys[0], list(STANDARD_ERRORS)).get_columns()
            if task and folder.has_analysis(*task.keys)
            else []
            for task in tasks
        ]

    def _earlier_forecasts(self, job: PredictionJob, backtest: StoredStudy) -> Float32Array | None:
        """The backtest's forecasts up to last month, if the weights or the trades need them."""
        if not self._needs_backtest:
            return None
        if (earlier := sortable_under(backtest, pick_of(backtest, job), job.remedy)) is None:
            raise InputError(
                f"rule: {self._needs_backtest}, and model {job.record.name!r} lacks some of its "
                "earlier forecasts. Leave it out with --model."
            )
        return earlier

    def _with_weights(
        self, table: pl.DataFrame, job: PredictionJob, earlier: Float32Array | None
    ) -> pl.DataFrame:
        if self._weights is None:
            return table
        return table.with_columns(
            weight=self._weights.of(job, np.array(table["forecast"]), earlier)
        )

    def _with_trades(
        self,
        rows: pl.DataFrame,
        job: PredictionJob,
        backtest: StoredStudy,
        earlier: Float32Array | None,
    ) -> pl.DataFrame:
        if self._trades is None:
            return rows
        held = None if earlier is None else self._trades.of_backtest(backtest, earlier)
        return self._trades.add_to(rows, job, held)

    def _prediction(
        self, job: PredictionJob, table: pl.DataFrame, skill: str, alarm: bool
    ) -> Prediction:
        inputs, ids = Inputs(self.panel, job.record.name), self.panel.rows["id"].tail(len(table))
        return Prediction(
            month=format_month(self.month),
            labels=job.labels,
            rows=table.select(ids.cast(pl.String), pl.all(), inputs=inputs.of_rows(self.month)),
            skill=skill,
            leak_alarm=alarm,
            data=self.panel.record.fingerprint,
            learnt_from={
                format_month(month): digest
                for month in self._learnt_from(job)
                if (digest := inputs.of_month(month))
            },
            rule=None if self._weights is None else self._weights.rule.values,
            family=job.record.family,
            grid=job.record.grid,
            window=str(self._study.schedule.window),
        )

    def _learnt_from(self, job: PredictionJob) -> range:
        """The months whose data a job's forecasts rest on, beside the coming month's."""
        own = job.source.months_learnt_from(job.refit, job.validation_months or 0, self.month)
        return range(self.plan.first_month if job.remedy.learns_from_tests else own.start, own.stop)


def _names(study: Study, request: str | Sequence[str] | None) -> list[str]:
    known = [model.name for model in study.models]
    for name in many(request):
        if name not in known:
            raise InputError(f"study {study.name!r} has no model {name!r}. {suggest(name, known)}")
    return [name for name in known if name in many(request)] or known


def _cut_down(study: Study, names: list[str]) -> Study:
    """The study with no end to its tests, and without models that do not bear on these."""
    shapes_panel = (m.name for m in study.models if m.file and m.file.if_missing == "drop")
    members = (name for model in study.models if model.name in names for name in model.members)
    kept = {*names, *members, *shapes_panel}
    return replace(
        study,
        models=tuple(model for model in study.models if model.name in kept),
        schedule=study.schedule.model_copy(update={"test_end": None}),
    )
