"""What is left of each portfolio's return after each kind of cost, at each amount of capital."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import diebold_mariano, sharpe_error, sharpe_ratio
from hyperlens.portfolios.portfolio import Portfolio
from hyperlens.spec.costs import Costs
from hyperlens.spec.rules import RULE_COLUMNS, Rule
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import ScoredStudy, StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import ok_picks
from hyperlens.tables.forecasts.portfolio_series import Labelled
from hyperlens.tables.forecasts.rules import portfolio_settings, study_market, study_rules
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.trading.portfolios import PERFORMANCE_BY_NAME
from hyperlens.tables.trading.scope import ASKED_PERIOD, ASKED_REMEDY, USUAL, Scope, for_each_pick
from hyperlens.tables.trading.specifications import NET_T, rule_portfolios


@table(
    "capacity",
    row_per="pick, portfolio rule and amount of capital",
    columns=(
        *PICK,
        ASKED_REMEDY,
        *RULE_COLUMNS,
        ASKED_PERIOD,
        Column(
            "capital", Unit.NUMBER, "The capital of each leg. Empty without `portfolios.impact`."
        ),
        *(PERFORMANCE_BY_NAME[name] for name in ("mean", "sharpe", "turnover")),
        Column("trading_cost", Unit.RETURN, "What the cost of trades takes in a year."),
        Column("borrowing_cost", Unit.RETURN, "What the fee for short positions takes in a year."),
        Column("impact_cost", Unit.RETURN, "What price impact takes in a year, at this capital."),
        *(PERFORMANCE_BY_NAME[name] for name in ("net_mean", "net_sharpe", "net_sharpe_se")),
        NET_T,
        Column("sharpe_before_impact", Unit.RATIO, "`net_sharpe` with no capital."),
        Column(
            "break_even_capital",
            Unit.NUMBER,
            "The capital at which `net_mean` is zero. It is 0 if the other costs leave nothing.",
        ),
        Column("costs", Unit.TEXT, "The costs in words."),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def capacity(study: ScoredStudy, scope: Scope = USUAL) -> Iterable[Row]:
    """Each kind of cost, what is left after them, and the capital at which nothing is."""
    costs = portfolio_settings(study)
    for labels, rule, portfolio in _portfolios(study, scope):
        key = labels | vars(rule) | scope.period_labels(study)
        yield from (key | row for row in _by_capital(portfolio.over(scope.months), costs))


def _portfolios(study: ScoredStudy, scope: Scope) -> Iterator[tuple[Row, Rule, Portfolio]]:
    rules = [scope.rule] if scope.rule else study_rules(study)
    if scope.rule is None and scope.remedy is None:
        traded = rule_portfolios(study)
        by_pick = [(p.labels, traded[p.fits]) for p in ok_picks(study) if p.fits in traded]
    else:
        by_pick = study.from_folder(lambda stored: _traded(stored, scope, rules), Labelled)
    for labels, portfolios in by_pick:
        family = study.models[labels["model"]].record.family
        if family != REFERENCE_FAMILY and scope.includes(labels):
            yield from ((labels, *pair) for pair in zip(rules, portfolios, strict=True))


def _traded(study: StoredStudy, scope: Scope, rules: list[Rule]) -> Labelled:
    market = study_market(study)
    return for_each_pick(study, scope, lambda forecast: market.trade(forecast, rules))


def _by_capital(portfolio: Portfolio, costs: Costs) -> Iterator[Row]:
    is_held = ~np.isnan(portfolio.returns)
    if is_held.sum() < 2:
        yield from ({"capital": c, "costs": costs.describe(c)} for c in costs.capital or [None])
        return
    held = portfolio.over(is_held)
    before_impact, unit_impact = replace(held, capital=0).net, 12 * held.unit_impact.mean()
    shared = {
        "mean": 12 * held.returns.mean(),
        "sharpe": float(sharpe_ratio(held.returns)),
        "turnover": np.nanmean(held.turnover),
        "trading_cost": 12 * held.trading_cost.mean(),
        "borrowing_cost": 12 * held.borrowing_cost.mean(),
        "sharpe_before_impact": float(sharpe_ratio(before_impact)),
    }
    if unit_impact > 0:
        shared["break_even_capital"] = max(12 * before_impact.mean(), 0) / unit_impact
    for capital in costs.capital or [None]:
        net = replace(held, capital=capital or 0).net
        yield shared | {
            "capital": capital,
            "impact_cost": (capital or 0) * unit_impact,
            "net_mean": 12 * net.mean(),
            "net_sharpe": float(sharpe_ratio(net)),
            "net_sharpe_se": sharpe_error(net),
            "net_t": float(diebold_mariano(net)),
            "costs": costs.describe(capital),
        }
