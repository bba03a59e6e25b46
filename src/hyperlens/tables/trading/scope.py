"""What a table of portfolios is of, and the picks' portfolios within that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from hyperlens.common.arrays import Float32Array
from hyperlens.common.columns import Column, Presence, Unit
from hyperlens.common.machine import query_threads
from hyperlens.portfolios.costs import cost_rates
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.portfolios.rules import Market
from hyperlens.selection.choice import Remedy
from hyperlens.selection.remedies import REMEDIES, WINNER
from hyperlens.spec.costs import Costs
from hyperlens.spec.design import Design
from hyperlens.spec.rules import RULE_COLUMNS, Rule, Rules
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.columns import REMEDY
from hyperlens.tables.forecasts.applied_remedies import remedies_for
from hyperlens.tables.forecasts.picks import Pick, all_picks, ok_picks, sortable_forecasts
from hyperlens.tables.forecasts.portfolio_series import labelled_portfolios
from hyperlens.tables.forecasts.rules import has_sizes, portfolio_settings, study_market
from hyperlens.tables.forecasts.scored_remedies import sortable_under
from hyperlens.tables.frames import Row

_Value = TypeVar("_Value")

# The quantile portfolios and last the rule's own, each with the columns that name it.
Sorts = list[tuple[Row, list[Portfolio]]]

ASKED_REMEDY = replace(REMEDY, presence=Presence.ON_REQUEST)
ASKED_PERIOD = Column(
    "period", Unit.TEXT, "The first and the last month.", presence=Presence.ON_REQUEST
)
#: The keys of a rule that was asked for. Every such table has the weighting anyway.
ASKED_RULE = tuple(
    replace(column, presence=Presence.ON_REQUEST)
    for column in RULE_COLUMNS
    if column.name != "weighting"
)


@dataclass(frozen=True)
class Scope:
    """Which portfolios a table is of. What is left out is as in the study's stored table."""

    rule: Rule | None = None
    period: range | None = None  # Places among the test months.
    remedy: str | None = None
    quantiles: int | None = None
    costs: Costs | None = None
    pick: tuple[int, Design] | None = None  # Only the picks of this validation length and design.

    @property
    def months(self) -> slice:
        """The test months within the period."""
        return slice(None) if self.period is None else slice(self.period.start, self.period.stop)

    def period_labels(self, study: ScoredStudy) -> Row:
        """The column that names the period, if one is asked for."""
        months = study.calendar.months[self.months]
        return {} if self.period is None else {"period": f"{months[0]}:{months[-1]}"}

    def includes(self, labels: Row) -> bool:
        """Whether the pick with these labels is among those that are asked for."""
        if self.pick is None:
            return True
        months, design = self.pick
        return ({"validation_months": months} | design.labels).items() <= labels.items()


USUAL = Scope()


def plain_rules(study: ScoredStudy, quantiles: int | None = None) -> list[Rule]:
    """The rules of a table that is asked for without one: all firms, under each weighting."""
    count = quantiles or portfolio_settings(study).quantiles
    return Rules().combinations(count, has_size=has_sizes(study))


def market_in(study: StoredStudy, scope: Scope) -> Market:
    """The test rows as a market, at the scope's costs."""
    market = study_market(study)
    if scope.costs is None:
        return market
    return market.with_rates(cost_rates(scope.costs, study.rows, market.starts))


def for_each_pick(
    study: StoredStudy, scope: Scope, work: Callable[[Float32Array], _Value]
) -> list[tuple[Row, _Value]]:
    """What `work` makes of the forecasts of each usable pick, with the columns that name that.

    Under a remedy, a model to which it does not apply keeps its winner.
    """
    if scope.remedy is not None:
        return _under_remedy(study, scope, REMEDIES[scope.remedy], work)
    picks = [pick for pick in ok_picks(study) if scope.includes(pick.labels)]
    distinct: dict[tuple[int, ...], Pick] = {pick.fits: pick for pick in picks}
    forecasts = (sortable_forecasts(study, pick) for pick in distinct.values())
    with query_threads() as pool:
        by_fits = dict(zip(distinct, pool.map(work, forecasts), strict=True))
    return [(pick.labels, by_fits[pick.fits]) for pick in picks]


def _under_remedy(
    study: StoredStudy, scope: Scope, remedy: Remedy, work: Callable[[Float32Array], _Value]
) -> list[tuple[Row, _Value]]:
    made = []
    for pick in (pick for pick in all_picks(study) if scope.includes(pick.labels)):
        applied = remedy if remedy in remedies_for(pick.model.record) else WINNER
        if (forecast := sortable_under(study, pick, applied)) is not None:
            made.append((pick.labels | {"remedy": applied.name}, work(forecast)))
    return made


def sorts_in(study: ScoredStudy, scope: Scope = USUAL) -> Sorts:
    """Each pick's sorts. A period only chooses their months: what was held before carries over."""
    labels = scope.period_labels(study)
    return [
        (key | labels, [portfolio.over(scope.months) for portfolio in sort])
        for key, sort in _whole_sorts(study, replace(scope, period=None))
    ]


@cached
def _whole_sorts(study: ScoredStudy, scope: Scope) -> Sorts:
    if scope == USUAL:
        return labelled_portfolios(study, "quantile_portfolios", lambda s: _sorts(s, scope))
    return study.from_folder(lambda stored: _sorts(stored, scope), Sorts)


def _sorts(study: StoredStudy, scope: Scope) -> Sorts:
    market = market_in(study, scope)
    rules = [scope.rule] if scope.rule else plain_rules(study, scope.quantiles)
    by_pick = for_each_pick(study, scope, lambda f: [market.sort(f, rule) for rule in rules])
    return [
        (labels | (vars(rule) if scope.rule else {"weighting": rule.weighting}), sort)
        for labels, sorts in by_pick
        for rule, sort in zip(rules, sorts, strict=True)
    ]
