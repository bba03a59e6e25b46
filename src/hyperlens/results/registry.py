"""Every table of a study, by name. Each is a function of the stored study."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from hyperlens.analyses.allocations import tables as allocations
from hyperlens.analyses.double_sorts import tables as volatility
from hyperlens.analyses.explain import tables as features
from hyperlens.analyses.intervals import tables as intervals
from hyperlens.store.snapshot import write_snapshot
from hyperlens.store.study import StoredStudy
from hyperlens.tables import cross_section, disclosure, portfolios, sensitivity, snooping, verdict
from hyperlens.tables.configs import configs, summary
from hyperlens.tables.oracle import oracle
from hyperlens.tables.subsets import subsets
from hyperlens.tables.validation import selected, trials, validated

TABLES: dict[str, Callable[[StoredStudy], pl.DataFrame]] = {
    table.__name__: table
    for table in (
        *(
            verdict.verdict,
            summary,
            configs,
            validated,
            selected,
            trials,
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
        *(features.feature_correlations, subsets),
        *(volatility.volatility_deciles, volatility.double_sorts, volatility.risk_return),
        *(intervals.intervals, allocations.allocations),
        *(allocations.allocation_returns, allocations.participation),
    )
}


def save_snapshot(study: StoredStudy) -> Path:
    """Write the study's snapshot, with every table."""
    return write_snapshot(
        study, {name: table(study) for name, table in TABLES.items()}, oracle(study)
    )
