"""A study's portfolio rules and their tables, as plain values for the dashboards."""

from typing import Any

import polars as pl

from hyperlens.results.queries import Values, stored_study
from hyperlens.results.registry import TABLES
from hyperlens.results.trading import Period, find_period, usable_rule
from hyperlens.spec.design import Design
from hyperlens.spec.rules import Rule, Rules
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.forecasts.rules import portfolio_settings
from hyperlens.tables.trading.portfolios import portfolios
from hyperlens.tables.trading.scope import Scope

# For each key of a rule, the values that are offered beside the study's own, with the column of the
# test rows that each needs.
_USUAL_CHOICES: dict[str, dict[Any, str]] = {
    "weighting": {"equal": "id", "value": "size", "capped": "size"},
    "side": {"long_short": "id", "long_only": "id"},
    "quantiles": {5: "id", 10: "id"},
    "trade_above": {0: "id", 20: "size", 50: "size"},
    "breakpoints": {"all": "id", "large": "size"},
    "neutral": {"none": "id", "industry": "industry", "beta": "beta", "country": "country"},
    "buffer": {0: "id", 20: "id", 30: "id"},
    "hold": {1: "id", 3: "id", 6: "id", 12: "id"},
}


class PortfolioDetails:
    """What `Details.portfolios` gives. It is no part of the public API."""

    def __init__(self, study: ScoredStudy) -> None:
        self._study, settings = study, portfolio_settings(study)
        has_size = "value" in portfolios(study)["weighting"]
        self.rules = settings.all_rules(has_size=has_size)  # The study's own.
        # Those of the stored tables of portfolios.
        self.plain_rules = Rules().combinations(settings.quantiles, has_size=has_size)
        self.can_trade = study.from_folder(lambda _: True, lambda: False)  # A snapshot cannot.

    @property
    def choices(self) -> dict[str, list[Any]]:
        """For each key of a rule, the values to offer."""
        rows = stored_study(self._study).rows
        return {key: self._choices(key, rows) for key in _USUAL_CHOICES}

    def _choices(self, key: str, rows: pl.DataFrame) -> list[Any]:
        usual = (value for value, needs in _USUAL_CHOICES[key].items() if needs in rows)
        own = (getattr(rule, key) for rule in (*self.plain_rules, *self.rules))
        values = list(dict.fromkeys([*usual, *own]))
        return values if isinstance(values[0], str) else sorted(values)

    def find_rule(self, values: Values) -> Rule:
        """The study's first rule with these values changed. Refuses one that lacks data."""
        return usable_rule(self._study, values)

    def find_period(self, period: Period) -> range:
        """The places of the test months within a period."""
        return find_period(self._study, period)

    def table(
        self, name: str, rule: Rule, period: range | None, validation: int, design: Design
    ) -> pl.DataFrame:
        """A table of portfolios under one rule, for the picks of one length and design."""
        spec, pick = TABLES[name], {"validation_months": validation} | design.labels
        stored = self.rules if name == "capacity" else self.plain_rules

        def traded(study: StoredStudy) -> pl.DataFrame:
            return spec(study, scope=Scope(rule, period, pick=(validation, design)))

        if period is None and rule in stored:
            rows = spec(self._study)
            rows = rows.filter(**{key: value for key, value in vars(rule).items() if key in rows})
        else:
            rows = self._study.from_folder(traded, lambda: spec(self._study).clear())
        return rows.filter(**pick).drop(*pick)
