"""How fast a pick's information fades, and how fast its ranks turn over."""

from collections.abc import Iterable

import numpy as np

from hyperlens.common.arrays import Float32Array, FloatArray, IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.common.months import parse_month
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_error
from hyperlens.evaluation.decay import later_scores, rank_by_month
from hyperlens.store.manifest import REFERENCE_FAMILY
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table
from hyperlens.tables.trading.scope import USUAL, for_each_pick

_LAGS = range(13)


@table(
    "decay",
    row_per="pick and lag",
    columns=(
        *PICK,
        Column("lag", Unit.COUNT, "The forecast's age in months, from 0 to 12."),
        Column(
            "information",
            Unit.INFORMATION,
            "The information of a forecast on the one month's return that comes so much later.",
        ),
        Column("se", Unit.INFORMATION, "Its Newey-West standard error."),
        Column("t", Unit.RATIO, "`information` over `se`."),
        Column(
            "rank_ic", Unit.RANK_CORRELATION, "The mean rank correlation with that later return."
        ),
        Column(
            "rank_autocorrelation",
            Unit.RANK_CORRELATION,
            "The mean rank correlation with that later month's forecast.",
        ),
        Column("months", Unit.COUNT, "How many test months have such a later month."),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def decay(study: StoredStudy) -> Iterable[Row]:
    """How much of each pick's information is left after 1 to 12 months, among firms that stay."""
    firms, starts, pairs = study.firms, study.calendar.starts, _pairs(study.calendar.months)
    returns = rank_by_month(study.column("return"), starts)

    def by_lag(forecast: Float32Array) -> list[Row]:
        ranked = rank_by_month(forecast, starts)
        return [
            _row(lag, later_scores(ranked, returns, firms, starts, pairs[lag])) for lag in _LAGS
        ]

    for labels, rows in for_each_pick(study, USUAL, by_lag):
        if study.models[labels["model"]].record.family != REFERENCE_FAMILY:
            yield from (labels | row for row in rows)


def _pairs(months: list[str]) -> list[IntArray]:
    """For each lag, the places of the test months that are so far apart, shaped (pairs, 2)."""
    numbers = np.array(list(map(parse_month, months)))
    return [np.argwhere(numbers[:, None] + lag == numbers).copy() for lag in _LAGS]


def _row(lag: int, scores: FloatArray) -> Row:
    information, with_returns, with_forecasts = (series[np.isfinite(series)] for series in scores)
    row: Row = {"lag": lag, "months": len(information)}
    means = {"information": information, "rank_ic": with_returns}
    means["rank_autocorrelation"] = with_forecasts
    row |= {name: series.mean() for name, series in means.items() if len(series)}
    if len(information) > 1:
        row |= {
            "se": float(newey_west_error(information)),
            "t": float(diebold_mariano(information)),
        }
    return row
