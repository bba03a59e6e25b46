"""A study's coming month, from what was asked for to the predictions that are recorded."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from hyperlens.analyses.units import AnalysisUnit
from hyperlens.coming.backtest import learn_from_test_months, pick_of, why_run_first
from hyperlens.coming.fits import Perform, error_unit, fit_steps
from hyperlens.coming.realised import Inputs, realised_table, save_realised
from hyperlens.coming.steps import Planned, Step
from hyperlens.coming.table import forecast_table
from hyperlens.coming.weights import RuleWeights
from hyperlens.common.arrays import Float32Array
from hyperlens.common.errors import InputError, log
from hyperlens.common.months import format_month
from hyperlens.common.text import suggest
from hyperlens.external import with_external
from hyperlens.fitting.plan import PlannedModel, SplitKeys, make_plan, matrix_for
from hyperlens.panel.build import build_panel
from hyperlens.results.queries import Values, find_design, find_length
from hyperlens.search.remedies import FROM_TEST_MONTHS, WINNER, check_remedy
from hyperlens.spec.fields import many
from hyperlens.spec.study import Study
from hyperlens.store.folder import StudyFolder
from hyperlens.store.latest_prediction import save_prediction_keys
from hyperlens.store.record import Prediction, add_to_record
from hyperlens.store.study import StoredStudy
from hyperlens.tables.blends import applicable, sortable_under
from hyperlens.tables.track_record import with_labels

_VERDICTS = ("skill", "leak_alarm")
_ERRORS = ["se_closed_form", "se_bootstrap", "se"]


@dataclass(frozen=True)
class Asked:
    """Which forecasts are asked for: the arguments of `predict` with these names."""

    model: str | Sequence[str] | None = None
    validation: int | None = None
    design: Values | None = None
    remedy: str = WINNER
    grid: bool = True
    weights: bool | Values = False


class ComingMonth:
    """The steps that forecast the first month without returns. Making it writes nothing."""

    def __init__(self, study: Study, data: Any, folder: StudyFolder, asked: Asked) -> None:
        check_remedy(asked.remedy)
        self._resolved, self.folder = json.loads(json.dumps(study.resolved())), folder
        names = _names(study, asked.model)
        test_end = study.schedule.test_end
        self._study = study = _cut_down(study, names)
        self.panel = with_external(study, build_panel(study, data, coming=True))
        self.plan, self.matrix = make_plan(study, self.panel), matrix_for(study, self.panel)
        self.month, self._keys = self.matrix.months[-1], SplitKeys(study.seed, self.panel)
        planned: list[Planned] = [*self.plan.models, *self.plan.external]
        by_name = {model.record.name: model for model in planned}
        self.steps = [step for name in names for step in self._steps(by_name[name], asked)]
        self._weights = None
        if asked.weights is not False:
            values = {} if asked.weights is True else asked.weights
            self._weights = RuleWeights(study, self.panel, values)
        if self._holds_longer and not study.schedule.validation:
            raise InputError("rule: a hold above 1 needs validation. Give schedule.validation.")
        learns = [s.refit.test.start for s in self.steps if s.remedy in FROM_TEST_MONTHS]
        needed = max([*learns, self.month * self._holds_longer]) - 1
        if test_end is not None and test_end < needed:
            raise study.document.error(
                ("schedule", "test_end"),
                f"this remedy or rule needs the backtest up to {format_month(needed)}. "
                "Remove this key.",
            )

    def _steps(self, model: Planned, asked: Asked) -> Iterator[Step]:
        record, design = model.record, find_design(model.record, asked.design)
        lengths: Sequence[int | None] = record.validations or [None]
        chooses = len(record.configs) > 1 or asked.remedy != WINNER
        if asked.validation is not None or (chooses and not record.validations):
            lengths = [find_length(record, asked.validation, "predictions")]
        refit, remedy = self.plan.refits_under(design)[-1], applicable(record, asked.remedy)
        for months in lengths:
            yield Step(model, months, design, remedy, refit, self._keys, asked.grid)

    @property
    def _holds_longer(self) -> bool:
        """Whether the weights rest on earlier months' forecasts too."""
        earlier = self.month > self.plan.test_months.start
        return self._weights is not None and self._weights.rule.hold > 1 and earlier

    def why_run_first(self) -> str | None:
        """Why the folder's backtest must be brought up to date first, if it must."""
        reason = why_run_first(self._resolved, self.steps, self.folder)
        return reason or (
            "the rule holds earlier months' portfolios" if self._holds_longer else None
        )

    def predict(self, skills: dict[str, str], perform: Perform) -> pl.DataFrame:
        """Fit what is missing, record the predictions and give them. The folder must be locked."""
        backtest = StoredStudy(self.folder)
        for step in (step for step in self.steps if step.remedy in FROM_TEST_MONTHS):
            learn_from_test_months(backtest, step)
        scores = fit_steps(self.steps, self.plan, self.matrix, self.folder, perform)
        settings = self._study.analyses.intervals
        units = [error_unit(s, scores, settings, self.plan.seed, self.matrix) for s in self.steps]
        save_prediction_keys(
            self.folder.path,
            format_month(self.month),
            (keys for step in self.steps for keys in step.used_keys(scores)),
            (unit.keys[0] for unit in units if unit),
        )
        errors, predictions = self._errors(units, perform), []
        alarm = bool(backtest.manifest.data.alarms or self.panel.record.alarms)
        for step, of_step in zip(self.steps, errors, strict=True):
            quantiles = self._study.portfolios.quantiles
            table = forecast_table(step, scores, self.folder, self.matrix, quantiles)
            if table is not None:
                table = self._with_weights(table.hstack(of_step), step, backtest)
                predictions.append(self._prediction(step, table, skills[step.record.name], alarm))
        if not predictions:
            raise InputError(f"no model has a forecast for {format_month(self.month)}: see above.")
        if path := add_to_record(self.folder.path, predictions):
            log.info("The forecasts for %s are recorded in %s.", format_month(self.month), path)
        else:
            log.info("The track record has these forecasts already.")
        save_realised(self.folder, realised_table(self._study, self.panel, self.folder))
        table = pl.concat((with_labels(p, p.rows) for p in predictions), how="diagonal")
        return table.select(
            pl.col("id").cast(self.panel.rows["id"].dtype), pl.exclude("id", *_VERDICTS), *_VERDICTS
        )

    def _errors(self, units: list[AnalysisUnit | None], perform: Perform) -> list[list[pl.Series]]:
        """Each step's columns of standard errors, if it has any."""
        folder = self.folder
        if missing := {u.keys: u for u in units if u and not folder.has_analysis(*u.keys)}:
            perform(list(missing.values()))
        for (key,) in (keys for keys in missing if not folder.has_analysis(*keys)):
            log.warning("Standard errors failed with: %s", folder.analysis_fault(key))
        return [
            folder.analysis(unit.keys[0], _ERRORS).get_columns()
            if unit and folder.has_analysis(*unit.keys)
            else []
            for unit in units
        ]

    def _with_weights(self, table: pl.DataFrame, step: Step, backtest: StoredStudy) -> pl.DataFrame:
        if self._weights is None:
            return table
        earlier: Float32Array | None = np.zeros(0, np.float32)
        if self._holds_longer:
            earlier = sortable_under(backtest, pick_of(backtest, step), step.remedy)
        if earlier is None:
            raise InputError(
                f"rule: a hold above 1 needs the backtest's forecasts up to last month, and model "
                f"{step.record.name!r} lacks some. Use hold=1, or leave it out with --model."
            )
        return table.with_columns(weight=self._weights.of(np.array(table["forecast"]), earlier))

    def _prediction(self, step: Step, table: pl.DataFrame, skill: str, alarm: bool) -> Prediction:
        inputs, ids = Inputs(self.panel, step.record.name), self.panel.rows["id"].tail(len(table))
        return Prediction(
            month=format_month(self.month),
            labels=step.labels,
            rows=table.select(ids.cast(pl.String), pl.all(), inputs=inputs.of_rows(self.month)),
            skill=skill,
            leak_alarm=alarm,
            data=self.panel.record.fingerprint,
            learnt_from={
                format_month(month): digest
                for month in self._learnt_from(step)
                if (digest := inputs.of_month(month))
            },
            rule=None if self._weights is None else vars(self._weights.rule),
            family=step.record.family,
            grid=step.record.grid,
            window=str(self._study.schedule.window),
        )

    def _learnt_from(self, step: Step) -> range:
        """The months whose data a step's forecasts rest on, beside the coming month's."""
        past, model = step.refit.past, step.model
        if not isinstance(model, PlannedModel):
            past = range(past.stop - (step.months or 0) * (len(step.record.configs) > 1), past.stop)
        start = self.plan.first_month if step.remedy in FROM_TEST_MONTHS else past.start
        learns_on = isinstance(model, PlannedModel) and model.family.learns_monthly
        return range(start, self.month if learns_on else past.stop)


def _names(study: Study, asked: str | Sequence[str] | None) -> list[str]:
    known = [model.name for model in study.models]
    for name in many(asked):
        if name not in known:
            raise InputError(f"study {study.name!r} has no model {name!r}. {suggest(name, known)}")
    return [name for name in known if name in many(asked)] or known


def _cut_down(study: Study, names: list[str]) -> Study:
    """The study with no end to its tests, and without models that do not bear on these."""
    shapes_panel = (m.name for m in study.models if m.file and m.file.if_missing == "drop")
    kept = {*names, *shapes_panel}
    return replace(
        study,
        models=tuple(model for model in study.models if model.name in kept),
        schedule=study.schedule.model_copy(update={"test_end": None}),
    )
