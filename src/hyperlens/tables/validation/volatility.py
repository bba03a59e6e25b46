"""Whether volatility forecasts are right."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import Array
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.quantiles import quantile_shares
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import PICK
from hyperlens.tables.forecasts.picks import Pick, picked_volatilities
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table

_DECILES = 10


@table(
    "volatility_deciles",
    row_per="pick that forecasts volatility, period and decile",
    columns=(
        *PICK,
        Column("period", Unit.TEXT, "`all`, or a year."),
        Column("decile", Unit.COUNT, "The decile of predicted volatility, from 1 to 10."),
        Column("predicted_sd", Unit.RETURN, "The monthly standard deviation that was predicted."),
        Column("realised_sd", Unit.RETURN, "The monthly standard deviation that the returns had."),
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def volatility_deciles(study: StoredStudy) -> Iterable[Row]:
    """Predicted and realised volatility, by decile of the predicted and by year."""

    def rows(pick: Pick, predicted: Array) -> Iterator[Row]:
        returns, years = study.column("return"), np.array([m[:4] for m in study.calendar.months])
        powers = np.array(
            [np.ones(len(returns)), returns, returns**2, predicted.astype(float) ** 2]
        )
        monthly = np.array(
            [
                powers[:, in_month] @ quantile_shares(predicted[in_month].astype(float), _DECILES)
                for in_month in study.calendar.month_rows
            ]
        )
        for period in ("all", *map(str, np.unique(years))):
            sums = monthly[(years == period) | (period == "all")].sum(axis=0)
            for decile, (count, total, squares, variance) in enumerate(sums.T, start=1):
                if count > 1:
                    yield pick.labels | {
                        "period": period,
                        "decile": decile,
                        "predicted_sd": np.sqrt(variance / count),
                        "realised_sd": np.sqrt((squares - total**2 / count) / (count - 1)),
                    }

    return [row for entry in picked_volatilities(study).items() for row in rows(*entry)]
