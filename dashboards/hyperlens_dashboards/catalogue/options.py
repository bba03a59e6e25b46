"""What a figure is drawn for, and the options by which a user chooses that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from hyperlens.results import Rule
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.specifications import OUTCOMES


@dataclass(frozen=True)
class Subject:
    """A study under one design, with a value for each option. A figure reads those that it has."""

    study: ShownStudy
    model: str = ""
    validation: int = 0  # In months. For a grid, 0 is every length.
    metric: str = "r2_oos"
    years: tuple[int, int] | None = None  # The first and the last; by default all.
    weighting: str = "equal"
    rule: Rule | None = None  # By default that of the stored tables, with this weighting.
    period: range | None = None  # For portfolios: places among the test months.
    scale: str = "sum"  # Of returns over time.
    outcome: str = "sharpe"  # Of specifications.
    most_dots: int | None = None  # For a chart of all models that is too small to show every one.

    @property
    def colour(self) -> str:
        """The model's colour."""
        return self.study.colours[self.model]

    @property
    def months(self) -> range:
        """The test months within the years."""
        first, last = self.years or (0, 9999)
        months = self.study.details.calendar.months
        inside = [at for at, month in enumerate(months) if first <= int(month[:4]) <= last]
        return range(inside[0], inside[-1] + 1)

    @property
    def span(self) -> slice:
        """The same, to slice a monthly series with."""
        return slice(self.months.start, self.months.stop)

    def table(self, name: str) -> pl.DataFrame:
        """Return a table's rows for the design and validation length, and any model."""
        rows = self.study.table_at(name, self.validation)
        return rows.filter(model=self.model).drop("model") if self.model else rows

    @property
    def shown_rule(self) -> Rule:
        """The rule of its portfolios."""
        plain = self.study.details.portfolios.plain_rules
        return self.rule or next(rule for rule in plain if rule.weighting == self.weighting)

    def portfolio_table(self, name: str) -> pl.DataFrame:
        """Return a table of portfolios for the rule, period, design and validation length."""
        which = self.shown_rule, self.period, self.validation, self.study.design
        return self.study.details.portfolios.table(name, *which)


@dataclass(frozen=True)
class Option:
    """One choice among values: a field of `Subject`, and a control on a page."""

    key: str
    label: str
    choices: Callable[[Subject], Mapping[Any, str]]  # Each value's label.
    default: Callable[[Subject], Any] = lambda subject: None  # None takes the first choice.
    elsewhere: tuple[str, ...] = ()  # Values of its key that only another option has.


VALIDATION = Option(
    "validation",
    "Validation",
    lambda subject: {months: f"{months} months" for months in subject.study.lengths},
    lambda subject: subject.study.usual_length,
    elsewhere=("0",),
)
#: For a grid that stops early, and so has a row for each validation length.
GRID_VALIDATION = Option(
    "validation",
    "Validation",
    lambda subject: (
        {0: "all"} | {n: f"{n} months" for n in subject.study.models[subject.model].validations}
    ),
)
METRIC = Option(
    "metric",
    "Metric",
    lambda subject: {key: each.name for key, each in subject.study.metrics.items()},
)
WEIGHTING = Option(
    "weighting", "Weighting", lambda subject: {name: name for name in subject.study.weightings}
)
SCALE = Option("scale", "Over time", lambda _: {"sum": "sum of returns", "log": "log wealth"})
OUTCOME = Option("outcome", "Outcome", lambda _: {key: each.name for key, each in OUTCOMES.items()})
