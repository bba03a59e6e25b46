"""How each pick does within each country."""

from collections.abc import Iterable, Iterator

import numpy as np

from hyperlens.common.arrays import IntArray
from hyperlens.common.columns import Column, Unit
from hyperlens.evaluation.accuracy import diebold_mariano, newey_west_error, sharpe_ratio
from hyperlens.evaluation.metrics import METRICS
from hyperlens.evaluation.monthly import information, rank_scores, selection_gain
from hyperlens.store.study import StoredStudy
from hyperlens.tables.columns import PICK, error_of
from hyperlens.tables.forecasts.picks import ok_picks, sortable_forecasts
from hyperlens.tables.frames import Row
from hyperlens.tables.spec import Needs, table


@table(
    "countries",
    row_per="pick and country",
    columns=(
        *PICK,
        Column("country", Unit.TEXT, "A value of `data.country`."),
        Column("firms", Unit.COUNT, "How many firms it has in its median test month."),
        Column("months", Unit.COUNT, "The test months in which it has two firms or more."),
        METRICS["r2_from_selection"],
        METRICS["information"],
        error_of(METRICS["information"]),
        Column("t", Unit.RATIO, "The Newey-West t of `information`."),
        METRICS["sharpe"],
    ),
    needs=Needs.FORECASTS,
    logged=True,
)
def countries(study: StoredStudy) -> Iterable[Row]:
    """Each pick among one country's firms alone, so that no bet on a country counts."""
    if "country" not in study.rows:
        return
    for country in study.rows["country"].unique().sort():
        is_of = (study.rows["country"] == country).to_numpy()
        by_month = (rows.start + np.flatnonzero(is_of[rows]) for rows in study.calendar.month_rows)
        if months := [rows for rows in by_month if len(rows) > 1]:
            yield from ({"country": country} | row for row in _rows(study, months))


def _rows(study: StoredStudy, months: list[IntArray]) -> Iterator[Row]:
    returns = study.column("return")
    zero_mse = sum(float(np.mean(returns[rows] ** 2)) for rows in months)
    counts = {"firms": round(np.median(list(map(len, months)))), "months": len(months)}
    for pick in ok_picks(study):
        forecast = sortable_forecasts(study, pick)
        pairs = [(forecast[None, rows], returns[rows]) for rows in months]
        gain = sum(selection_gain(*pair)[0][0] for pair in pairs)
        monthly = np.array([information(values[0], earned) for values, earned in pairs])
        spreads = np.array([rank_scores(*pair)[1][0] for pair in pairs])
        spreads = spreads[~np.isnan(spreads)]  # A month needs ten firms for its deciles.
        with np.errstate(all="ignore"):
            figures = {
                "r2_from_selection": np.divide(gain, zero_mse),
                "information": monthly.mean(),
                "information_se": newey_west_error(monthly),
                "t": diebold_mariano(monthly),
                "sharpe": sharpe_ratio(spreads) if len(spreads) > 1 else None,
            }
        yield pick.labels | counts | figures
