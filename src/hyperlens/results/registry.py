"""Every table of a study, by name."""

from collections.abc import Iterable

from hyperlens.analyses.alphas import alphas, loadings
from hyperlens.analyses.registry import ANALYSES
from hyperlens.common.columns import Column, Unit
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.columns import MODEL_OR_ALL
from hyperlens.tables.frames import Row
from hyperlens.tables.novelty.anomalies import anomalies, anomaly_sharpes
from hyperlens.tables.novelty.baselines import novelty
from hyperlens.tables.novelty.comparisons import comparisons
from hyperlens.tables.sensitivity.configs import configs, summary
from hyperlens.tables.sensitivity.hyperparameters import regions, sensitivity
from hyperlens.tables.sensitivity.importance import importance
from hyperlens.tables.sensitivity.spreads import spreads
from hyperlens.tables.skill.disclosure import disclosure
from hyperlens.tables.skill.haircuts import haircuts
from hyperlens.tables.skill.hurdles import hurdles
from hyperlens.tables.skill.scorecard import scorecard
from hyperlens.tables.skill.snooping import significance, snooping
from hyperlens.tables.skill.verdict import verdict_rows
from hyperlens.tables.skill.warnings import warnings
from hyperlens.tables.spec import Needs, TableSpec, table
from hyperlens.tables.track_record import track_record
from hyperlens.tables.trading.capacity import capacity
from hyperlens.tables.trading.decay import decay
from hyperlens.tables.trading.portfolios import legs, portfolio_returns, portfolios
from hyperlens.tables.trading.specifications import forks, specifications
from hyperlens.tables.validation.countries import countries
from hyperlens.tables.validation.deciles import deciles
from hyperlens.tables.validation.firms import firm_percentiles, firms, firms_by_size
from hyperlens.tables.validation.periods import periods
from hyperlens.tables.validation.remedies import remedies
from hyperlens.tables.validation.size_sorts import size_sorts
from hyperlens.tables.validation.subsets import subsets
from hyperlens.tables.validation.validated import selected, trials, validated
from hyperlens.tables.validation.volatility import volatility_deciles


@table(
    "verdict",
    row_per="model, and one for all of them if there are several",
    columns=(
        MODEL_OR_ALL,
        Column("verdict", Unit.TEXT, "Plain sentences, a line each."),
    ),
    needs=Needs.SERIES,
    logged=True,
)
def verdict(study: ScoredStudy) -> Iterable[Row]:
    """A few plain sentences per model, those of the analyses included."""
    return verdict_rows(study, [analysis.findings for analysis in ANALYSES])


_IN_ORDER: tuple[TableSpec, ...] = (
    *(
        scorecard,
        hurdles,
        haircuts,
        warnings,
        verdict,
        summary,
        configs,
        validated,
        selected,
        trials,
        remedies,
    ),
    *(sensitivity, importance, regions, snooping, significance),
    *(firms, firm_percentiles, firms_by_size, deciles, periods, countries, comparisons),
    *(portfolios, legs, portfolio_returns),
    *(capacity, decay, specifications, forks, spreads),
    *(disclosure, novelty, anomalies, anomaly_sharpes),
    *(track_record, size_sorts, alphas, loadings, subsets, volatility_deciles),
    *(table for analysis in ANALYSES for table in analysis.tables),
)
TABLES = {spec.name: spec for spec in _IN_ORDER}


def columns_of(*tables: str) -> dict[str, Column]:
    """Return the columns of these tables, by name, for showing a frame that is made from them."""
    return {
        name: column for each in tables for name, column in TABLES[each].shown_columns().items()
    }
