"""Whether volatility forecasts are right."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import Array
from hyperlens.evaluation.quantiles import quantile_shares
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns
from hyperlens.tables.picks import Pick, picked_volatilities

_DECILES = 10


@cached
def volatility_deciles(study: StoredStudy) -> pl.DataFrame:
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

    all_rows = (row for entry in picked_volatilities(study).items() for row in rows(*entry))
    keys = pick_columns(study) | {"period": pl.String, "decile": pl.Int64}
    return make_table(all_rows, keys | float_columns("predicted_sd realised_sd"))
