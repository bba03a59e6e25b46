"""The figures of what trading on the validated forecasts would have earned."""

from functools import partial

import polars as pl

from hyperlens_dashboards.catalogue.options import SCALE, VALIDATION, WEIGHTING, Subject
from hyperlens_dashboards.catalogue.spec import figure
from hyperlens_dashboards.figures import cross_section, wealth
from hyperlens_dashboards.layout.parts import Charts

_of_portfolios = partial(
    figure,
    options=[VALIDATION, WEIGHTING, SCALE],
    takes_design=True,
    applies=lambda study: study.lengths,
)


def _rows(subject: Subject, table: str) -> pl.DataFrame:
    return subject.table(table).filter(weighting=subject.weighting)


@_of_portfolios("returns_by_quantile")
def returns_by_quantile(subject: Subject) -> Charts:
    """The mean return of each quantile portfolio."""
    yield cross_section.lines_by_model(
        _rows(subject, "portfolios").filter(pl.col("portfolio") != "H-L"),
        *("portfolio", "mean", subject.study.colours),
        (
            f"Returns by forecast, {subject.weighting}-weighted",
            "Portfolio (1 has the lowest forecasts)",
            "Mean return (% a year)",
        ),
        "A useful forecast gives a line that rises at every step.",
    )


@_of_portfolios("long_short")
def long_short(subject: Subject) -> Charts:
    """The top portfolio minus the bottom, over time."""
    yield wealth.long_short_chart(_rows(subject, "legs"), subject.study.colours, subject.scale)


@_of_portfolios("legs")
def legs(subject: Subject) -> Charts:
    """The top and the bottom portfolio, over time."""
    yield wealth.legs_chart(_rows(subject, "legs"), subject.study.colours, subject.scale)


@_of_portfolios("quantile_returns")
def quantile_returns(subject: Subject) -> Charts:
    """Every quantile portfolio over time, with a chart for each model."""
    returns = _rows(subject, "portfolio_returns")
    for name in _rows(subject, "portfolios").filter(portfolio="H-L")["model"]:
        yield wealth.by_quantile(returns.filter(model=name), name, subject.scale)
