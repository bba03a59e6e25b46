"""What sorting on volatility as well is worth, and how forecasts relate to it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from hyperlens.analyses.double_sorts.outputs import MEASURE, measure_names
from hyperlens.analyses.requests import analysis_settings
from hyperlens.common.arrays import Array, FloatArray
from hyperlens.evaluation import volatility
from hyperlens.portfolios.performance import performance
from hyperlens.portfolios.sorts import SORTINGS, SortedPortfolios, double_sort, sort_portfolios
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.frames import PICK_COLUMNS, Row, float_columns, make_table, text_columns
from hyperlens.tables.picks import Pick, forecasts_of, ok_picks, picked_volatilities
from hyperlens.tables.portfolios import (
    PERFORMANCE,
    portfolio_names,
    portfolio_settings,
    single_sorts,
    weightings,
)

OWN = "model"  # The measure that a model forecasts itself.


@cached
def _alternatives(study: StoredStudy) -> dict[str, Array]:
    found = {name: MEASURE.read(study, name) for name in measure_names(study)}
    return {name: pl.concat(own)["volatility"].to_numpy() for name, own in found.items() if own}


@cached
def _measures(study: StoredStudy) -> list[tuple[Pick, Array, dict[str, Array]]]:
    """Each pick that has any, with its forecasts."""
    sorts, found = analysis_settings(study).double_sorts, []
    for pick in ok_picks(study):
        own = {}
        if pick in picked_volatilities(study):
            own[OWN] = picked_volatilities(study)[pick]
        if sorts and (pick.name in sorts.models if sorts.models else own):
            own |= _alternatives(study)
        if own:
            found.append((pick, forecasts_of(study, pick), own))
    return found


@cached
def risk_return(study: StoredStudy) -> pl.DataFrame:
    names = float_columns("correlation slope")
    rows = (
        pick.labels
        | {"measure": measure, "month": month}
        | dict(zip(names, volatility.risk_return(forecast[own], values[own]), strict=True))
        for pick, forecast, measures in _measures(study)
        for measure, values in measures.items()
        for month, own in zip(study.calendar.months, study.calendar.month_rows, strict=True)
    )
    return make_table(rows, PICK_COLUMNS | text_columns("measure month") | names)


def _double_sorted(
    study: StoredStudy, forecast: Array, measure: Array, sizes: FloatArray, sorting: str
) -> SortedPortfolios:
    quantiles, returns = portfolio_settings(study).quantiles, study.column("return")
    sort = partial(double_sort, portfolios=quantiles, dependent=sorting == "dependent")
    return sort_portfolios(
        *(forecast, returns, np.ones(len(sizes)), study.firms, study.calendar.starts, quantiles),
        shares_of=lambda rows: sort(forecast[rows], measure[rows], sizes[rows]),
    )


@cached
def double_sorts(study: StoredStudy) -> pl.DataFrame:
    settings = portfolio_settings(study)

    def sorts() -> Iterator[tuple[Row, SortedPortfolios]]:
        for pick, forecast, measures in _measures(study):
            for weighting, sizes in weightings(study).items():
                key = pick.labels | {"weighting": weighting}
                single = next(s for own, s in single_sorts(study, settings.quantiles) if own == key)
                yield key | {"sorting": "single", "firm_share": 1.0}, single
                for name, values in measures.items():
                    missing = np.isnan(values)
                    key = key | {"measure": name, "firm_share": 1 - missing.mean()}
                    sort = partial(_double_sorted, study, forecast, sizes=sizes)
                    if missing.any():  # For a fair comparison: the single sort on the same rows.
                        yield key | {"sorting": "single"}, sort(0 * values, sorting="independent")
                    for sorting in SORTINGS:
                        yield key | {"sorting": sorting}, sort(values, sorting=sorting)

    rows = (
        key
        | {"portfolio": name, "months": int(np.isfinite(sort.realised[at]).sum())}
        | performance(sort.realised[at], sort.predicted[at], sort.turnover[at], settings.cost_bps)
        for key, sort in sorts()
        for at, name in enumerate(portfolio_names(settings.quantiles))
    )
    keys = PICK_COLUMNS | text_columns("weighting sorting measure portfolio")
    return make_table(rows, keys | {"months": pl.Int64} | float_columns("firm_share") | PERFORMANCE)
