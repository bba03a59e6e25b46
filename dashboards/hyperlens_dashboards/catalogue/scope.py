"""What a table or a chart is of: its models, design, period, rule and costs."""

from dataclasses import dataclass, replace
from enum import Enum

from hyperlens.common.text import in_prose
from hyperlens.results import DataRecord
from hyperlens_dashboards.catalogue.options import Subject
from hyperlens_dashboards.layout.parts import Chart, Part, Table, non_empty

SEPARATOR = " · "


class Forecasts(Enum):
    """Which of a model's forecasts are shown."""

    NONE = "the prepared panel"
    GRID = "every configuration"
    CONFIGURATION = "one configuration"
    GRID_AND_PICKS = "every configuration, and the picks"
    TRIED = "everything that was tried"
    TRIALS = "the trials of its searches"
    PICK = "the pick"  # Of one validation length.
    REMEDIES = "the pick and its remedies"
    BEST_AND_PICK = "the best in hindsight, then the pick"
    PICKS = "the pick of each validation length"
    SPECIFICATIONS = "every pick, under each of the study's rules"


class Costs(Enum):
    """Whether the returns of portfolios are gross or net."""

    BEFORE = "before costs"
    AFTER = "after costs"
    BOTH = "before and after costs"


_OF_EVERY_DESIGN = {Forecasts.GRID, Forecasts.TRIED, Forecasts.SPECIFICATIONS}
_OF_GRIDS = {Forecasts.GRID, Forecasts.GRID_AND_PICKS}
_MOST_NAMED = 3
_OF_ONE_LENGTH = {Forecasts.PICK, Forecasts.REMEDIES, Forecasts.BEST_AND_PICK}
EQUAL_DECILES = "equal-weighted deciles"
BOTH_DECILES = "equal- and value-weighted deciles"
# The portfolio behind each metric that is a return.
_OF_METRICS = {
    "sharpe": (EQUAL_DECILES, Costs.BEFORE),
    "net_sharpe": (EQUAL_DECILES, Costs.AFTER),
    "value_sharpe": ("value-weighted deciles", Costs.BEFORE),
    "net_value_sharpe": ("value-weighted deciles", Costs.AFTER),
}


@dataclass(frozen=True)
class Scope:
    """What a part shows of its subject. The subject gives the model, design, length and period."""

    forecasts: Forecasts
    costs: Costs | None = None  # If it shows what portfolios earned.
    rule: str = ""  # Their rule, in words.
    of_every_model: bool = False  # Whichever the subject names.
    at_every_capital: bool = False  # And not only at the first.

    def of_metric(self, metric: str) -> "Scope":
        """The same, with the portfolio behind this metric if it has one."""
        if metric not in _OF_METRICS:
            return self
        rule, costs = _OF_METRICS[metric]
        return replace(self, rule=rule, costs=costs)

    def describe(self, subject: Subject) -> str:
        """In one line, such as: forest: the pick, validated on 24 months · 2012-01 to 2021-12."""
        details = subject.study.details
        if self.forecasts is Forecasts.NONE:
            return panel_scope(details.manifest.data)
        months, period = details.calendar.months, subject.period or subject.months
        phrases = [
            self._whose(subject),
            self._design(subject),
            f"{months[period[0]]} to {months[period[-1]]}",
            self.rule,
            self._costs(subject),
        ]
        return SEPARATOR.join(filter(None, phrases))

    def _whose(self, subject: Subject) -> str:
        model = "Every model" if self.of_every_model or not subject.model else subject.model
        whose = f"{model}: {self.forecasts.value}"
        if self.forecasts in _OF_GRIDS and (parts := subject.study.details.manifest.partial_grids):
            if model in parts:
                return (
                    f"{model}: {self.forecasts.value.replace(Forecasts.GRID.value, parts[model])}"
                )
            if model not in subject.study.models:
                return f"{whose} (only a part of the grid of {in_prose(list(parts), _MOST_NAMED)})"
        if self.forecasts in _OF_ONE_LENGTH and subject.validation:
            return f"{whose}, validated on {subject.validation} months"
        if self.forecasts in _OF_ONE_LENGTH:
            return f"{whose}, with no validation"
        return whose

    def _design(self, subject: Subject) -> str:
        details, labels = subject.study.details, subject.study.design.labels
        if len(details.designs) == 1:
            return ", ".join(each.replace("=", " ", 1) for each in details.departures(labels))
        named = ", ".join(details.describe(labels))
        if self.forecasts in _OF_EVERY_DESIGN:
            return "every design"
        if self.forecasts is Forecasts.GRID_AND_PICKS:
            return f"the grid under every design, the picks under {named}"
        return "" if self.forecasts is Forecasts.CONFIGURATION else named

    def _costs(self, subject: Subject) -> str:
        if self.costs is None:
            return ""
        if self.costs is Costs.BEFORE:
            return str(self.costs.value)
        costs = subject.study.details.costs
        if self.at_every_capital:
            costs = costs.partition(" at a capital")[0]
        return f"{self.costs.value} ({costs})"


PANEL, GRID, PICK = Scope(Forecasts.NONE), Scope(Forecasts.GRID), Scope(Forecasts.PICK)


def panel_scope(record: DataRecord) -> str:
    """What a picture or a table of the data is of."""
    return f"The prepared panel{SEPARATOR}{record.first_month} to {record.last_month}"


def scoped(subject: Subject, scope: Scope, *parts: Part | None) -> list[Part]:
    """The parts that have something to show. Those that have no scope yet get this one."""
    return with_scope(scope.describe(subject), *parts)


def with_scope(text: str, *parts: Part | None) -> list[Part]:
    """The same, for a scope that is already in words."""
    return [
        replace(part, scope=text) if isinstance(part, Chart | Table) and not part.scope else part
        for part in non_empty(*parts)
    ]
