"""Every table of a study, by name. Each is a function of the stored study."""

import polars as pl

from hyperlens.analyses.alphas import alphas, loadings
from hyperlens.analyses.registry import ANALYSES
from hyperlens.store.study import StoredStudy, cached
from hyperlens.tables.configs import configs, summary
from hyperlens.tables.cross_section import comparisons, periods
from hyperlens.tables.deciles import deciles
from hyperlens.tables.disclosure import disclosure
from hyperlens.tables.firms import firm_percentiles, firms, firms_by_size
from hyperlens.tables.frames import Table
from hyperlens.tables.portfolios import legs, portfolio_returns, portfolios
from hyperlens.tables.remedies import remedies
from hyperlens.tables.scorecard import scorecard
from hyperlens.tables.sensitivity import importance, regions, sensitivity
from hyperlens.tables.size_sorts import size_sorts
from hyperlens.tables.snooping import significance, snooping
from hyperlens.tables.specifications import forks, specifications
from hyperlens.tables.spreads import spreads
from hyperlens.tables.subsets import subsets
from hyperlens.tables.track_record import track_record
from hyperlens.tables.validation import selected, trials, validated
from hyperlens.tables.verdict import verdict_table
from hyperlens.tables.volatility import volatility_deciles
from hyperlens.tables.warnings import warnings


@cached
def verdict(study: StoredStudy) -> pl.DataFrame:
    """A few plain sentences per model, those of the analyses included."""
    return verdict_table(study, [analysis.findings for analysis in ANALYSES])


_IN_ORDER: tuple[Table, ...] = (
    *(scorecard, warnings, verdict, summary, configs, validated, selected, trials, remedies),
    *(sensitivity, importance, regions, snooping, significance),
    *(firms, firm_percentiles, firms_by_size, deciles, periods, comparisons),
    *(portfolios, legs, portfolio_returns),
    *(specifications, forks, spreads),
    *(disclosure, track_record, size_sorts, alphas, loadings, subsets, volatility_deciles),
    *(table for analysis in ANALYSES for table in analysis.tables),
)
BY_METRIC = {table.__name__: table for table in (sensitivity, importance, regions)}
TABLES = {table.__name__: table for table in _IN_ORDER}
