"""Every table of a study, by name. Each is a function of the stored study."""

from collections.abc import Callable

import polars as pl

from hyperlens.store.stored import Stored
from hyperlens.tables import (
    allocations,
    cross_section,
    disclosure,
    features,
    grids,
    intervals,
    portfolios,
    sensitivity,
    snooping,
    verdict,
    volatility,
)

TABLES: dict[str, Callable[[Stored], pl.DataFrame]] = {
    table.__name__: table
    for table in (
        *(
            verdict.verdict,
            grids.summary,
            grids.configs,
            grids.validated,
            grids.selected,
            grids.trials,
        ),
        *(sensitivity.sensitivity, sensitivity.importance, sensitivity.regions),
        *(snooping.snooping, snooping.significance),
        *(
            cross_section.firms,
            cross_section.deciles,
            cross_section.periods,
            cross_section.comparisons,
        ),
        *(portfolios.portfolios, portfolios.legs, disclosure.disclosure),
        *(features.feature_importance, features.effects),
        *(features.feature_correlations, features.subsets),
        *(volatility.volatility_deciles, volatility.double_sorts, volatility.risk_return),
        *(intervals.intervals, allocations.allocations),
        *(allocations.allocation_returns, allocations.participation),
    )
}
