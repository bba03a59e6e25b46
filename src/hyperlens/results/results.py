"""Everything after fitting is a query on the study folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from hyperlens.common.table_filters import ColumnNames, Conditions, part_of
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
from hyperlens.results.trading import Period, find_scope, rule_weights
from hyperlens.selection.remedies import WINNER, remedy_named
from hyperlens.spec.document import Document
from hyperlens.spec.messages import check_section
from hyperlens.spec.schema import Portfolios
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.applied_remedies import applicable, walk_forward
from hyperlens.tables.forecasts.cost_checks import check_costs
from hyperlens.tables.forecasts.oracle import oracle
from hyperlens.tables.forecasts.path_columns import metric_columns
from hyperlens.tables.forecasts.picks import validate
from hyperlens.tables.forecasts.rules import portfolio_settings
from hyperlens.tables.frames import make_table, schema_of
from hyperlens.tables.track_record import predictions
from hyperlens.tables.trading.portfolios import portfolios
from hyperlens.tables.trading.scope import USUAL
from hyperlens.tables.validation.validated import selected, selected_rows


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
        return f"<Results of {self.name!r} in {self._study.origin}: {listed(self._study.models)}>"

    def _repr_html_(self) -> str:
        """For a notebook: the answer, the hurdles and the haircuts."""
        return scorecard_html(self.name, self.table, self.details.costs_note)

    @cached_property
    def pandas(self) -> AsPandas:
        """The same results with pandas frames, as in `results.pandas.table("configs")`."""
        return AsPandas(self)

    def table(
        self,
        name: str,
        *,
        metric: str | None = None,
        remedy: str | None = None,
        rule: Values | None = None,
        period: Period | None = None,
        columns: ColumnNames | None = None,
        where: Conditions | None = None,
    ) -> pl.DataFrame:
        """Return one of the study's tables. docs/tables.md describes each one and its columns.

        Args:
            name: Such as scorecard, configs or validated.
            metric: For sensitivity, importance and regions: what they are of, in place of R².
            remedy: For tables of portfolios: a way of choosing, in place of validation's winner.
            rule: For those: a portfolio rule, as the values in which it differs from the study's
                first, such as `{"weighting": "value"}`. That rule itself is `"first"`.
            period: For those: only these test months, such as `"2012-01:2016-12"`.
            columns: Only these columns, in this order.
            where: Only the rows with these values, such as `{"model": ["lasso", "forest"]}`.

        Returns:
            The table. R², shares and returns are fractions.

        Example:
            >>> results.table("configs")["alpha"].to_list()
            [0.0001, 0.001, 0.01]
        """
        if name not in TABLES:
            raise InputError(f"there is no table {name!r}. {suggest(name, TABLES)}")
        asked = {"metric": metric, "remedy": remedy, "rule": rule, "period": period}
        for option in (key for key, value in asked.items() if value is not None):
            if not TABLES[name].takes(option):
                able = listed(each for each, spec in TABLES.items() if spec.takes(option))
                raise InputError(
                    f"{option}: table {name!r} takes none. Leave it out, or ask for one of: {able}."
                )
        options: dict[str, Any] = {}
        if metric is not None:
            self._check_metric(metric)
            options["metric"] = metric
        if (scope := find_scope(self._study, rule, period, remedy)) != USUAL:
            stored_study(self._study)  # A snapshot has only the tables as they were stored.
            options["scope"] = scope
        return part_of(TABLES[name](self._study, **options), columns, where).clone()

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
        """Validate a model on part of its grid. Nothing is fitted.

        Args:
            model: The model's name in the study file.
            validation: One of the study's validation lengths, in months.
            where: For each hyperparameter to restrict, a value, a list of values or a test.
            design: One of the study's designs, such as `{"target": "rank", "horizon": 3}`. A key
                that is left out takes its first value.

        Returns:
            What a researcher who had searched only those values would have reported: its
            `metrics`, the configurations `selected` at each refit, and its `cssed` by month.

        Example:
            >>> sparse = results.validate("lasso", 12, where={"alpha": lambda alpha: alpha > 0.005})
            >>> sparse.selected["alpha"].to_list()
            [0.01, 0.01]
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
        """Return a model's forecast for every test row.

        Args:
            model: The model's name in the study file.
            config: A configuration's id, or values that single one out.
            validation: A validation length. Without `config`, it gives each refit's winner.
            design: One of the study's designs, such as `{"target": "rank", "horizon": 3}`. A key
                that is left out takes its first value.
            remedy: A way of choosing from the table `remedies`, in place of the winner.

        Returns:
            The columns id, month, return and forecast. A volatility model adds `volatility`, and
            validated forecasts with intervals add their standard errors.

        Example:
            >>> results.forecasts("lasso", config={"alpha": 0.001}).columns
            ['id', 'month', 'return', 'forecast']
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
        """Return a portfolio's expected return by month, with its standard errors and interval.

        Args:
            model: A model that is listed under `intervals` in the study file.
            weights: A pandas or polars frame with the columns id, month and weight.
            validation: A validation length in months, if the study has several.
            confidence: The interval's coverage, between 0 and 1.
            design: One of the study's designs, such as `{"target": "rank", "horizon": 3}`. A key
                that is left out takes its first value.

        Returns:
            A row for each month that has weights: the forecast, its standard errors, and the
            interval's `lower` and `upper` end.
        """
        if not isinstance(confidence, float) or not 0 < confidence < 1:
            raise InputError(f"confidence: {confidence!r} is not between 0 and 1. Write 0.95, say.")
        pick = analysed_pick(self._stored, ERRORS, model, validation, design)
        held = lay_on_rows(self._stored, weights)
        return make_table(
            portfolio_intervals(self._stored, pick, *held, confidence), schema_of(INTERVAL)
        )

    def weights(
        self,
        model: str,
        *,
        validation: int | None = None,
        design: Values | None = None,
        rule: Values | None = None,
        period: Period | None = None,
    ) -> pl.DataFrame:
        """Return what a portfolio rule held, or without one each strategy of `allocations`.

        Args:
            model: The model's name. Without a rule, it must be listed under `allocations`.
            validation: A validation length in months, if the study has several.
            design: One of the study's designs, such as `{"target": "rank", "horizon": 3}`. A key
                that is left out takes its first value.
            rule: A portfolio rule, as the values in which it differs from the study's first,
                such as `{"weighting": "value"}`. That rule itself is `"first"`.
            period: Only these test months, such as `"2012-01:2016-12"`.

        Returns:
            The columns strategy, id, month and weight, for the weights that are not zero.

        Example:
            >>> held = results.weights("lasso", rule="side=long_only", period="1984-12")
            >>> round(held["weight"].sum(), 6)
            1.0
        """
        study = self._stored
        scope = find_scope(study, rule, period, None)
        if scope.rule is not None:
            held = rule_weights(study, model, validation, design, scope.rule)
        else:
            pick = analysed_pick(study, WEIGHTS, model, validation, design)
            held = weights_of(study, pick).filter(pl.col("weight") != 0)
            held = held.select("strategy", study.rows["id"].gather(held["row"]), "month", "weight")
        return held.filter(pl.col("month").is_in(study.calendar.months[scope.months]))

    def portfolios(
        self,
        *,
        quantiles: int | None = None,
        cost_bps: float | Mapping[str, Any] | None = None,
        remedy: str | None = None,
        rule: Values | None = None,
        period: Period | None = None,
    ) -> pl.DataFrame:
        """Return the table `portfolios` under other settings. Nothing is fitted.

        Args:
            quantiles: How many portfolios firms are sorted into; by default as in the study file.
            cost_bps: The cost of a trade in basis points, as a number or such as
                `{"by_size": [150, 60, 25, 10, 5]}`; by default as in the study file.
            remedy: A way of choosing from the table `remedies`, in place of the winner.
            rule: A portfolio rule, as the values in which it differs from the study's first,
                such as `{"weighting": "value"}`. That rule itself is `"first"`.
            period: Only these test months, such as `"2012-01:2016-12"`.

        Returns:
            A row for each pick, weighting and portfolio.

        Example:
            >>> results.portfolios(quantiles=3).filter(weighting="equal")["portfolio"].to_list()
            ['1', '2', '3', 'H-L']
        """
        asked = {
            k: v for k, v in {"quantiles": quantiles, "cost_bps": cost_bps}.items() if v is not None
        }
        document = Document(portfolio_settings(self._stored).model_dump() | asked, "portfolios")
        settings = check_section(Portfolios, document)
        if cost_bps is not None:
            check_costs(settings, self._stored.rows, document)
        scope = find_scope(self._stored, rule, period, remedy)
        if scope.rule is not None and quantiles is not None:
            scope = replace(scope, rule=replace(scope.rule, quantiles=settings.quantiles))
        scope = replace(scope, quantiles=settings.quantiles, costs=settings.costs)
        return portfolios(self._stored, scope=scope).clone()

    def predictions(self) -> pl.DataFrame:
        """Return every forecast that `predict` has recorded, the later ones for a month too.

        Returns:
            The columns that `predict` gives, with when each was `made`, its `file`, and its
            `return` once that is known.
        """
        return predictions(self._study)

    def oracle(self) -> dict[str, float] | None:
        """Return the metrics of the true expected return, which only a simulated panel knows.

        Returns:
            Each metric by name, or None for a panel of real data.
        """
        return dict(metrics) if (metrics := oracle(self._study)) else None
