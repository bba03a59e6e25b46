"""More of a study than its tables, as plain values, for the dashboards and the MLflow mirror."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.text import counted, month_in_words
from hyperlens.results.captions import table_caption
from hyperlens.results.portfolio_details import PortfolioDetails
from hyperlens.results.queries import Values, find_rule, stored_study
from hyperlens.results.registry import TABLES
from hyperlens.results.saving import save_snapshot
from hyperlens.results.state import StudyState, state_of
from hyperlens.spec.design import Design, describe_design, design_levels
from hyperlens.spec.space import SearchSpec
from hyperlens.store.legacy.snapshots import metrics_not_stored
from hyperlens.store.manifest import ModelRecord
from hyperlens.store.model import StoredModel
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.failures import failure_messages
from hyperlens.tables.forecasts.path_columns import metric_columns, note_columns
from hyperlens.tables.forecasts.paths import ScoredPaths, Setting, config_paths
from hyperlens.tables.forecasts.picks import Pick, all_picks
from hyperlens.tables.forecasts.rules import costs_note, portfolio_settings, study_rules
from hyperlens.tables.forecasts.traded import trading_columns, unknown_metrics, with_trading
from hyperlens.tables.frames import finite
from hyperlens.tables.sensitivity.grid import Grid, grids
from hyperlens.tables.sensitivity.hyperparameters import grid_regions
from hyperlens.tables.sensitivity.importance import grid_importance
from hyperlens.tables.skill.software import all_versions
from hyperlens.tables.trading.specifications import forks, forks_of, is_swept


@dataclass(frozen=True)
class ScoredForecast:
    """How one walk-forward forecast did: a configuration's, or what validation picked."""

    metrics: Mapping[str, Any]  # As in the table `configs`, with its status.
    notes: Mapping[str, Any]  # What the family noted, and the first failure's message.
    cssed: FloatArray  # By test month.
    cssed_selection: FloatArray  # Its part from telling firms apart.
    seconds: float  # Of CPU: its share of the fits that it rests on.


@dataclass(frozen=True)
class RefitChoice:
    """What validation or a search chose for one refit."""

    refit: str
    winner: int  # The configuration's index, or -1.
    values: Mapping[str, Any]
    validation_mse: float | None
    trials: list[dict[str, Any]]  # Of a search.
    stored: bool  # For a search, whether it has run.
    seconds: float  # For a search, the CPU time that it took.


class Details:
    """What `StudyResults.details` gives. It is no part of the public API."""

    def __init__(self, study: ScoredStudy) -> None:
        self._study = study
        self.manifest, self.calendar = study.manifest, study.calendar
        self.revision: str = study.revision
        self.models: dict[str, ModelRecord] = {
            record.name: record for record in study.manifest.models
        }
        self.designs = study.designs  # The first stands for the study.
        self.design_levels = design_levels(study.designs)  # The values of each key that varies.

    def describe(self, labels: Mapping[str, Any]) -> list[str]:
        """What sets the design with these labels apart, such as ["target rank", "horizon 3"]."""
        return describe_design(labels, self.designs)

    def departures(self, labels: Mapping[str, Any]) -> list[str]:
        """Those of a design's labels that are not the defaults, such as ["target=rank"]."""
        defaults = vars(Design()) | {"window": str(self.manifest.study["schedule"]["window"])}
        keys = self.designs[0].labels
        return [f"{k}={labels[k]}" for k in keys if labels[k] not in (None, defaults[k])]

    @property
    def mlflow(self) -> Mapping[str, Any]:
        """Where the study's MLflow runs are: `server`, `experiment` and `runs`, if known."""
        return self._study.saved.mlflow

    def state(self) -> StudyState:
        """How far the study has got, at this moment."""
        return state_of(self._study)

    @property
    def place(self) -> str:
        """Where the study was read from, to tell it from another of its name."""
        return self._study.origin if self._study.has_aggregates else "MLflow"

    @property
    def is_swept(self) -> bool:
        """Whether the study has several designs, or portfolio rules."""
        return is_swept(self._study)

    def forks(self, outcome: str, model: str | None = None) -> pl.DataFrame:
        """An outcome's rows of the table `forks`, or the same among one model's specifications."""
        pooled = forks(self._study).filter(outcome=outcome)
        if model is None:
            return pooled
        return pl.DataFrame(forks_of(self._study, outcome, model), pooled.schema)

    @property
    def costs(self) -> str:
        """The costs that the net figures are after, in words."""
        return portfolio_settings(self._study).describe()

    @property
    def costs_note(self) -> str:
        """For captions: a sentence that says which costs the net figures are after."""
        return costs_note(self._study)

    @cached_property
    def portfolios(self) -> PortfolioDetails:
        """The study's portfolio rules, and its tables under any of them."""
        return PortfolioDetails(self._study)

    def caption(self, table: str, rule: Values | None, metric: str | None) -> str:
        """What a table's columns leave unsaid, if it is asked for with these options."""
        study = self._study
        chosen = None if rule is None else find_rule(study_rules(study)[0], rule)
        return table_caption(study, TABLES[table], chosen, metric)

    def sample(self, period: slice = slice(None)) -> str:
        """For a table's note: a sentence that names these test months and their firms."""
        months, firms = self.calendar.months[period], self.calendar.benchmark.firms[period]
        return (
            f"The test sample has {counted(int(firms.sum()), 'firm-month')} in "
            f"{counted(len(months), 'month')}, from {month_in_words(months[0])} to "
            f"{month_in_words(months[-1])}."
        )

    @cached_property
    def lacking_metrics(self) -> set[str]:
        """The grid's metrics that it cannot have: for want of sizes, or of monthly scores."""
        return unknown_metrics(self._study) | metrics_not_stored(self._study.scores)

    def progress(self, model: str) -> tuple[int, int]:
        """How many of a model's results are stored, and how many it asks for."""
        rows = self._study.models[model].all_rows
        return int((rows >= 0).sum()), len(rows)

    def seconds(self, model: str) -> float:
        """The CPU time of all of a model's fits."""
        return self._study.scores.seconds(self._study.models[model].all_rows)

    def versions(self, model: str) -> dict[str, str]:
        """The versions behind a model's fits, and for other libraries those of the last run."""
        return all_versions(self._study, [model])

    def failures(self, model: str) -> list[str]:
        """The message of each of a model's fits that failed."""
        return failure_messages(self._study, model)

    @property
    def grids(self) -> Mapping[str, Grid]:
        """The grid of each model that has one."""
        return grids(self._study)

    def importance(self, model: str, metric: str, months: range) -> list[dict[str, Any]]:
        """A grid's rows of the table `importance`, for any metric and run of test months."""
        span = slice(months.start, months.stop)
        return list(grid_importance(self.grids[model], metric, span))

    def regions(self, model: str, metric: str, months: range) -> list[dict[str, Any]]:
        """A grid's rows of the table `regions`, for any metric and run of test months."""
        return list(grid_regions(self.grids[model], metric, months))

    def configurations(self, model: str) -> dict[Setting, list[ScoredForecast]]:
        """Each configuration's scores in grid order, by setting. A search has none."""
        stored = self._study.models[model]
        return {
            setting: list(_scored(self._study, stored, paths))
            for setting, paths in config_paths(self._study, stored).items()
        }

    def picked(self, model: str, months: int, design: Design) -> ScoredForecast:
        """The scores of what validation picked."""
        pick = self._picks[model, months, design]
        return next(_scored(self._study, pick.model, pick.path))

    def choices(self, model: str, months: int, design: Design) -> list[RefitChoice]:
        """What each refit picked."""
        pick = self._picks[model, months, design]
        rows, scores = pick.model.rows(design, months), self._study.scores
        return [
            RefitChoice(
                refit,
                int(pick.winners[index]),
                pick.chosen[index],
                finite(scores.validation_mse[pick.validation_rows[index]]),
                pick.model.trials(design, months, index),
                stored=bool(rows[0, index] >= 0),
                seconds=scores.seconds(rows[:, index]),
            )
            for index, refit in enumerate(self.calendar.refits)
        ]

    @cached_property
    def _picks(self) -> dict[tuple[str, int, Design], Pick]:
        return {(p.name, p.validation_months, p.design): p for p in all_picks(self._study)}

    def searches(self) -> list[tuple[str, SearchSpec, list[dict[str, Any]]]]:
        """Each finished Optuna study: its name, its space and its trials."""
        return [
            (
                ", ".join([name, choice.refit, f"{months} months", *self.describe(design.labels)]),
                search,
                choice.trials,
            )
            for name, months, design in self._picks
            if (search := self.manifest.searches.get(name))
            for choice in self.choices(name, months, design)
            if choice.trials
        ]

    def prior_draws(self, model: str) -> FloatArray | None:
        """Draws from a search's prior, shaped (draws, 2), if it has one."""
        from hyperlens.search.prior import make_prior  # Its scipy is slow to import.

        search = self.manifest.searches.get(model)
        prior = None if search is None else make_prior(search, self.manifest.study["seed"])
        return None if prior is None else prior.draws

    def save_snapshot(self, mlflow: Mapping[str, Any] | None = None) -> Path:
        """Write the folder's snapshot, with every table and with where its MLflow runs are."""
        return save_snapshot(stored_study(self._study), mlflow)


def _scored(study: ScoredStudy, model: StoredModel, paths: ScoredPaths) -> Iterator[ScoredForecast]:
    for index, trading in enumerate(trading_columns(with_trading(study, paths))):
        curves = paths.gain[index].cumsum(), paths.selection[index].cumsum()
        columns = metric_columns(paths, index) | trading, note_columns(model, paths, index)
        yield ScoredForecast(*columns, *curves, model.scores.seconds(paths.rows[index]))
