"""Everything after fitting is a query on the study folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from hyperlens.analyses.allocations.outputs import WEIGHTS
from hyperlens.analyses.allocations.tables import weights_of
from hyperlens.analyses.intervals.outputs import ERRORS
from hyperlens.analyses.intervals.tables import INTERVAL, firm_errors, portfolio_intervals
from hyperlens.analyses.intervals.weights import lay_on_rows
from hyperlens.common.errors import InputError
from hyperlens.common.text import listed, suggest
from hyperlens.evaluation.metrics import GRID_METRICS
from hyperlens.results.details import Details
from hyperlens.results.notebook import AsPandas, scorecard_html
from hyperlens.results.queries import (
    Values,
    Where,
    analysed_pick,
    check_validation,
    find_design,
    find_length,
    find_remedy,
    forecast_rows,
    split_off_design,
    stored_study,
    sub_grid,
)
from hyperlens.results.registry import TABLES
from hyperlens.selection.remedies import WINNER, remedy_named
from hyperlens.spec.document import Document
from hyperlens.spec.messages import check_section
from hyperlens.spec.schema import Portfolios
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.applied_remedies import applicable, walk_forward
from hyperlens.tables.frames import make_table, schema_of
from hyperlens.tables.metrics import metric_columns
from hyperlens.tables.oracle import oracle
from hyperlens.tables.picks import validate
from hyperlens.tables.portfolios import portfolios
from hyperlens.tables.rules import portfolio_settings
from hyperlens.tables.track_record import predictions
from hyperlens.tables.validation import selected, selected_rows


@dataclass(frozen=True)
class Validated:
    """What a researcher who searched only this grid would have reported."""

    metrics: Mapping[str, Any]  # status, r2_oos and its parts, dm, cssed, rank_ic, sharpe...
    selected: pl.DataFrame  # As the table `selected`.
    cssed: pl.DataFrame  # month, cssed, cssed_selection


class StudyResults:
    """All of the public `Results` but its figures, which the dashboards draw from this."""

    def __init__(self, study: ScoredStudy) -> None:
        self._study = study

    @property
    def _stored(self) -> StoredStudy:
        return stored_study(self._study)

    @property
    def name(self) -> str:
        """The study's name."""
        return self._study.manifest.name

    @property
    def path(self) -> Path:
        """The study's folder."""
        return self._stored.folder.path

    @cached_property
    def details(self) -> Details:
        """More of the study, for hyperlens's own dashboards and mirror. It may change."""
        return Details(self._study)

    def __repr__(self) -> str:
        place = self._study.from_folder(
            lambda stored: str(stored.folder.path), lambda: "a snapshot"
        )
        return f"<Results of {self.name!r} in {place}: {listed(self._study.models)}>"

    def _repr_html_(self) -> str:
        """For a notebook: the answer and the scorecard."""
        return scorecard_html(self.name, self.table("scorecard"))

    @cached_property
    def pandas(self) -> AsPandas:
        """The same results with pandas frames, as in `results.pandas.table("configs")`."""
        return AsPandas(self)

    def table(
        self, name: str, *, metric: str | None = None, remedy: str | None = None
    ) -> pl.DataFrame:
        """A table by name, such as scorecard, configs or validated. docs/results.md lists them.

        `metric` is for sensitivity, importance and regions: r2_oos (the default),
        r2_from_selection, rank_ic, sharpe, net_sharpe, value_sharpe or net_value_sharpe.
        `remedy` is for portfolios and legs: a way of choosing from the table `remedies`.
        """
        if name not in TABLES:
            raise InputError(f"there is no table {name!r}. {suggest(name, TABLES)}")
        options = {
            key: value
            for key, value in {"metric": metric, "remedy": remedy}.items()
            if value is not None
        }
        for option in options:
            if not TABLES[name].takes(option):
                able = listed(each for each, spec in TABLES.items() if spec.takes(option))
                raise InputError(
                    f"{option}: table {name!r} takes none. Leave it out, or ask for one of: {able}."
                )
        if remedy is not None:
            remedy_named(remedy)
        if metric is not None:
            self._check_metric(metric)
        return TABLES[name](self._study, **options).clone()

    def _check_metric(self, metric: str) -> None:
        if metric not in GRID_METRICS:
            raise InputError(f"metric: there is no {metric!r}. {suggest(metric, GRID_METRICS)}")
        if GRID_METRICS[metric].needs_trading and metric in self.details.lacking_metrics:
            raise InputError(
                f"metric: no forecast of this study has a {metric}. It takes finished forecasts "
                "of ten firms or more, and for value weights a column named in data.size."
            )

    def validate(
        self,
        model: str,
        validation: int,
        *,
        where: Where | None = None,
        design: Values | None = None,
    ) -> Validated:
        """Validate a model on part of its grid, with no fitting.

        `where` gives a value, a list of values or a test for each hyperparameter to restrict:
        `{"depth": lambda depth: depth <= 2, "trees": [100, 500]}`. `design` is as for `forecasts`.
        """
        stored = self._study.model(model)
        check_validation(stored.record, validation)
        restricted, chosen = split_off_design(stored.record, where, design)
        allowed = (
            sub_grid(stored.record, restricted)
            if isinstance(restricted, Mapping) and restricted
            else None
        )
        selection = validate(stored, validation, find_design(stored.record, chosen), allowed)
        gains = {"cssed": selection.path.gain, "cssed_selection": selection.path.selection}
        curves = {name: gain[0].cumsum() for name, gain in gains.items()}
        return Validated(
            metric_columns(selection.path),
            selected.frame(self._study, selected_rows(self._study, selection)),
            pl.DataFrame({"month": stored.calendar.months} | curves).fill_nan(None),
        )

    def forecasts(
        self,
        model: str,
        *,
        config: str | Where | None = None,
        validation: int | None = None,
        design: Values | None = None,
        remedy: str | None = None,
    ) -> pl.DataFrame:
        """A model's forecast for every test row: columns id, month, return and forecast.

        With `config` (an id, or values that single one out) they are that configuration's.
        With `validation` alone they are those of each refit's winner. A volatility model adds
        `volatility`, and validated forecasts with intervals add their standard errors.

        `design` names one of the study's, such as `{"target": "rank", "horizon": 3}`. A key that is
        left out takes its first value.

        `remedy` takes another way of choosing than validation's `winner`: mean, median,
        best_quarter, best_so_far or shrunk.
        """
        study = self._stored
        if remedy is not None:
            chosen = remedy_named(remedy)
            if config is not None:
                raise InputError("remedy: it chooses from the whole grid. Leave out the config.")
            record = study.model(model).record
            validation = find_length(record, validation, "remedies")
            if applicable(record, chosen) is not WINNER:
                applied = find_remedy(study, model, validation, design, chosen)
                made = walk_forward(study, applied).forecasts
                forecast = pl.Series("forecast", made, nan_to_null=True)
                return study.rows.select("id", "month", "return", forecast)
        rows = forecast_rows(study.model(model), config, validation, design)
        columns = {"forecast": study.forecasts(rows[None])[0]}
        if study.has_volatility(rows):
            columns["volatility"] = study.forecasts(rows[None], volatility=True)[0]
        series = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
        table = study.rows.select("id", "month", "return", *series)
        errors = firm_errors(study, rows)
        return table if errors is None else table.hstack(errors)

    def interval(
        self,
        model: str,
        weights: Any,
        *,
        validation: int | None = None,
        confidence: float = 0.95,
        design: Values | None = None,
    ) -> pl.DataFrame:
        """A portfolio's expected return by month, with its standard errors and interval.

        `weights` is a pandas or polars frame with the columns id, month and weight.
        """
        if not isinstance(confidence, float) or not 0 < confidence < 1:
            raise InputError(f"confidence: {confidence!r} is not between 0 and 1. Write 0.95, say.")
        pick = analysed_pick(self._stored, ERRORS, model, validation, design)
        held = lay_on_rows(self._stored, weights)
        return make_table(
            portfolio_intervals(self._stored, pick, *held, confidence), schema_of(INTERVAL)
        )

    def weights(
        self, model: str, *, validation: int | None = None, design: Values | None = None
    ) -> pl.DataFrame:
        """What each strategy of `allocations` held: columns strategy, id, month and weight."""
        pick = analysed_pick(self._stored, WEIGHTS, model, validation, design)
        held = weights_of(self._stored, pick).filter(pl.col("weight") != 0)
        return held.select(
            "strategy", self._stored.rows["id"].gather(held["row"]), "month", "weight"
        )

    def portfolios(
        self,
        *,
        quantiles: int | None = None,
        cost_bps: float | None = None,
        remedy: str | None = None,
    ) -> pl.DataFrame:
        """The table `portfolios`, with another number of quantiles, trading cost or remedy."""
        asked = {
            k: v for k, v in {"quantiles": quantiles, "cost_bps": cost_bps}.items() if v is not None
        }
        document = Document(portfolio_settings(self._stored).model_dump() | asked, "portfolios")
        settings = check_section(Portfolios, document)
        if remedy is not None:
            remedy_named(remedy)
        return portfolios(self._stored, settings=settings, remedy=remedy).clone()

    def predictions(self) -> pl.DataFrame:
        """Every forecast that `predict` recorded, with when it was `made` and any `return`."""
        return predictions(self._study)

    def oracle(self) -> dict[str, float] | None:
        """The metrics of the true expected return, which only a simulated panel knows."""
        return dict(metrics) if (metrics := oracle(self._study)) else None
