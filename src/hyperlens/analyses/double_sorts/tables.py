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
from hyperlens.tables.frames import Row, float_columns, make_table, pick_columns, text_columns
from hyperlens.tables.picks import (
    Pick,
    ok_picks,
    picked_volatilities,
    sortable_forecasts,
)
from hyperlens.tables.portfolios import (
    PERFORMANCE,
    portfolio_names,
    portfolio_settings,
    single_sorts,
    weightings,
)

MODEL_MEASURE = "model"  # The measure that a model forecasts itself.


@cached
def _alternatives(study: StoredStudy) -> dict[str, Array]:
    stored = {name: MEASURE.read(study, name) for name in measure_names(study)}
    return {
        name: pl.concat(refits)["volatility"].to_numpy()
        for name, refits in stored.items()
        if refits
    }


@cached
def _measures(study: StoredStudy) -> list[tuple[Pick, Array, dict[str, Array]]]:
    """Each pick that has measures of volatility, with its forecasts and those measures."""
    sorts, picks = analysis_settings(study).double_sorts, []
    for pick in ok_picks(study):
        measures = {}
        if pick in picked_volatilities(study):
            measures[MODEL_MEASURE] = picked_volatilities(study)[pick]
        if sorts and (pick.name in sorts.models if sorts.models else measures):
            measures |= _alternatives(study)
        if measures:
            picks.append((pick, sortable_forecasts(study, pick), measures))
    return picks


@cached
def risk_return(study: StoredStudy) -> pl.DataFrame:
    """Each month's relation across firms between the forecast and each measure of volatility."""
    names = float_columns("correlation slope")
    rows = (
        pick.labels
        | {"measure": measure, "month": month}
        | dict(
            zip(names, volatility.risk_return(forecast[in_month], values[in_month]), strict=True)
        )
        for pick, forecast, measures in _measures(study)
        for measure, values in measures.items()
        for month, in_month in zip(study.calendar.months, study.calendar.month_rows, strict=True)
    )
    return make_table(rows, pick_columns(study) | text_columns("measure month") | names)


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
    """How portfolios did that are sorted on the forecast alone, and on volatility as well."""
    settings = portfolio_settings(study)

    def sorts() -> Iterator[tuple[Row, SortedPortfolios]]:
        for pick, forecast, measures in _measures(study):
            for weighting, sizes in weightings(study).items():
                key = pick.labels | {"weighting": weighting}
                single = next(
                    s for labels, s in single_sorts(study, settings.quantiles) if labels == key
                )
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
    keys = pick_columns(study) | text_columns("weighting sorting measure portfolio")
    return make_table(rows, keys | {"months": pl.Int64} | float_columns("firm_share") | PERFORMANCE)
