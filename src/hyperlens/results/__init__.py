"""`StudyResults`, the API for reading a study, and the plain types that it returns.

The dashboards and the MLflow mirror import nothing else of hyperlens but `common`.
"""

from hyperlens.evaluation.metrics import GRID_METRICS, METRICS, Metric
from hyperlens.panel.panel import RETURN_EDGES, DataRecord
from hyperlens.results.details import RefitChoice, ScoredForecast
from hyperlens.results.headline import (
    HAIRCUTS_CAPTION,
    HURDLES_CAPTION,
    haircut_cells,
    hurdle_cells,
)
from hyperlens.results.opening import follow, open_snapshot
from hyperlens.results.registry import TABLES, columns_of
from hyperlens.results.results import StudyResults
from hyperlens.results.state import Stage, StudyState
from hyperlens.selection.remedies import REMEDIES
from hyperlens.spec.design import Design
from hyperlens.spec.rules import Rule
from hyperlens.spec.space import Range, SearchSpec
from hyperlens.store.calendar import Calendar
from hyperlens.store.files import MLFLOW_DATABASE, REPORT, RESOLVED_STUDY, SNAPSHOT
from hyperlens.store.manifest import EnsembleRecord, Manifest, ModelRecord, SearchRecord
from hyperlens.tables.live_tests import LiveTests
from hyperlens.tables.sensitivity.grid import Grid

__all__ = [
    "GRID_METRICS",
    "HAIRCUTS_CAPTION",
    "HURDLES_CAPTION",
    "METRICS",
    "MLFLOW_DATABASE",
    "REMEDIES",
    "REPORT",
    "RESOLVED_STUDY",
    "RETURN_EDGES",
    "SNAPSHOT",
    "TABLES",
    "Calendar",
    "DataRecord",
    "Design",
    "EnsembleRecord",
    "Grid",
    "LiveTests",
    "Manifest",
    "Metric",
    "ModelRecord",
    "Range",
    "RefitChoice",
    "Rule",
    "ScoredForecast",
    "SearchRecord",
    "SearchSpec",
    "Stage",
    "StudyResults",
    "StudyState",
    "columns_of",
    "follow",
    "haircut_cells",
    "hurdle_cells",
    "open_snapshot",
]
