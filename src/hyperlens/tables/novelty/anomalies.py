"""Each pick's long-short return beside those of the known anomalies."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import FloatArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import sharpe_ratio
from hyperlens.portfolios.performance import factor_alpha
from hyperlens.portfolios.spanning import closest_anomalies, correlation
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.portfolio_series import held_portfolio
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS
from hyperlens.tables.forecasts.rules import study_rules
from hyperlens.tables.forecasts.shown import delivered_forecasts
from hyperlens.tables.frames import Row
from hyperlens.tables.novelty.anomaly_returns import ALL_SIX, anomaly_returns
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.trading.factors import factor_returns


@table(
    "anomalies",
    row_per="pick and each of its six closest anomalies, and one for all six",
    columns=(
        *PICK,
        Column("anomaly", Unit.TEXT, "Its name, the closest first, or `all` for the six together."),
        Column(
            "correlation",
            Unit.RATIO,
            "The correlation of the two monthly returns. For `all` it is the multiple correlation.",
        ),
        Column(
            "alpha",
            Unit.RETURN,
            "The pick's annualised alpha against it and the study's factors, before costs.",
        ),
        Column(
            "alpha_t",
            Unit.RATIO,
            "Its Newey-West t. The anomalies are chosen on the same months, so ask for 2.5.",
        ),
        Column(
            "months", Unit.COUNT, "The months of that regression. With under 24 it is not made."
        ),
        Column("sharpe", Unit.RATIO, "The pick's Sharpe ratio in the months that the file covers."),
        Column(
            "sharpe_percentile",
            Unit.STATISTIC,
            "The percentage of all anomalies whose Sharpe ratio is lower than that.",
        ),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def anomalies(study: ScoredStudy) -> Iterable[Row]:
    """Each pick's portfolio, under the study's first rule, against `baselines.anomalies`."""
    if not (by_name := anomaly_returns(study)):
        return
    for forecast in delivered_forecasts(study):
        if not forecast.path.constant.all():
            portfolio = held_portfolio(study, forecast, study_rules(study)[0])
            rows = _against(portfolio.returns, by_name, factor_returns(study))
            yield from (forecast.labels | row for row in rows)


def _against(
    returns: FloatArray, by_name: dict[str, FloatArray], factors: FloatArray
) -> Iterator[Row]:
    names, known = list(by_name), np.column_stack(list(by_name.values()))
    if not len(closest := closest_anomalies(returns, known, factors)):
        return
    sharpe = float(sharpe_ratio(returns[~np.isnan(known).all(axis=1)]))
    standing = {
        "sharpe": sharpe,
        "sharpe_percentile": 100 * np.mean(sharpe_ratio(known.T) < sharpe),
    }
    for name, places in ({names[at]: [at] for at in closest} | {ALL_SIX: closest}).items():
        fit = factor_alpha(returns, np.hstack([known[:, places], factors]))
        if (months := fit.get("alpha_months", 0)) < LEAST_MONTHS:
            fit = {}
        yield standing | {
            "anomaly": name,
            "correlation": correlation(returns, known[:, places]),
            "alpha": fit.get("alpha"),
            "alpha_t": fit.get("alpha_t"),
            "months": months,
        }


@table(
    "anomaly_sharpes",
    row_per="anomaly",
    columns=(
        Column("anomaly", Unit.TEXT, "Its name in the file."),
        Column("months", Unit.COUNT, "The number of test months in which it has a return."),
        Column("sharpe", Unit.RATIO, "Its annualised Sharpe ratio in those months."),
    ),
    needs=Needs.SERIES,
)
def anomaly_sharpes(study: ScoredStudy) -> Iterable[Row]:
    """How each of `baselines.anomalies` did in the test months."""
    return (
        {"anomaly": name, "months": int(np.isfinite(r).sum()), "sharpe": sharpe_ratio(r)}
        for name, r in anomaly_returns(study).items()
    )
