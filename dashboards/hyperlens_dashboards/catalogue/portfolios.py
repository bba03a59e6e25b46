"""The figures of what trading on the validated forecasts would have earned."""

from functools import partial

import polars as pl

from hyperlens_dashboards.catalogue.options import SCALE, VALIDATION, WEIGHTING, Subject
from hyperlens_dashboards.catalogue.scope import (
    PICK,
    Costs,
    Forecasts,
    Scope,
)
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.figures import cross_section, trading, wealth
from hyperlens_dashboards.layout.parts import Chart, Charts, keyed

_of_portfolios = partial(
    figure,
    scope=Scope(Forecasts.PICK, Costs.BEFORE),
    options=[VALIDATION, WEIGHTING, SCALE],
    takes_design=True,
    takes_rule=True,
    applies=lambda study: study.lengths,
)


@_of_portfolios("returns_by_quantile")
def returns_by_quantile(subject: Subject) -> Charts:
    """The mean return of each quantile portfolio."""
    yield cross_section.lines_by_model(
        subject.portfolio_table("portfolios").filter(pl.col("portfolio") != "H-L"),
        *("portfolio", "mean", subject.study.colours),
        (
            f"Returns by forecast, {subject.shown_rule.weighting}-weighted",
            "Portfolio (1 has the lowest forecasts)",
            "Mean return (% a year)",
        ),
        "A useful forecast gives a line that rises at every step.",
    )


def _leg_chart(kind: str, subject: Subject) -> Chart | None:
    rows, colours = subject.portfolio_table("legs"), subject.study.colours
    return wealth.leg_chart(kind, subject.shown_rule.side, rows, colours, subject.scale)


@_of_portfolios("long_short")
def long_short(subject: Subject) -> Charts:
    """The top portfolio minus the bottom, over time."""
    yield _leg_chart("long_short", subject)


@_of_portfolios("legs")
def legs(subject: Subject) -> Charts:
    """The top and the bottom portfolio, over time."""
    yield _leg_chart("legs", subject)


@_of_portfolios("quantile_returns")
def quantile_returns(subject: Subject) -> Charts:
    """Every quantile portfolio over time, with a chart for each model."""
    returns = subject.portfolio_table("portfolio_returns")
    for name in subject.portfolio_table("portfolios").filter(portfolio="H-L")["model"]:
        yield wealth.by_quantile(returns.filter(model=name), name, subject.scale)


@_of_portfolios(
    "capacity",
    scope=lambda _, chart: Scope(
        Forecasts.PICK, Costs.BOTH, at_every_capital=chart.keys["of"] == "sharpe"
    ),
    options=[VALIDATION],
    default_rule=lambda study: study.details.portfolios.rules[0],
)
def capacity(subject: Subject) -> Charts:
    """The net Sharpe ratio against capital, and what each kind of cost takes."""
    rows = subject.portfolio_table("capacity").drop_nulls("mean")
    yield keyed(trading.sharpe_by_capital(rows, subject.study.colours), of="sharpe")
    yield keyed(trading.costs_by_kind(rows), of="costs")


@_of_portfolios("decay", scope=PICK, options=[VALIDATION], takes_rule=False)
def decay(subject: Subject) -> Charts:
    """How much information is left as a forecast ages, and how fast its ranks turn over."""
    for column in ("information", "rank_autocorrelation"):
        yield keyed(
            trading.by_lag(subject.table("decay"), column, subject.study.colours), of=column
        )
