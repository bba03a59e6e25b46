"""Save what was computed of a study, so that the next reader need not compute it again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hyperlens.common.table_formats import format_table
from hyperlens.results.captions import table_caption
from hyperlens.results.registry import TABLES
from hyperlens.results.state import state_of
from hyperlens.store.derived import series_table
from hyperlens.store.files import REMEDY_SCORES, TRADED
from hyperlens.store.saved import Saved
from hyperlens.store.snapshot import write_snapshot
from hyperlens.store.study import StoredStudy
from hyperlens.tables.forecasts.forecast_pass import REMEDY_SERIES, TRADED_SERIES, derived_series
from hyperlens.tables.forecasts.oracle import oracle
from hyperlens.tables.forecasts.traded import traded


def save_snapshot(study: StoredStudy, mlflow: Mapping[str, Any] | None) -> Path:
    """Write the snapshot, and the monthly series that take a pass over the forecasts."""
    months = len(study.calendar.months)
    series = {
        TRADED: series_table(traded(study), TRADED_SERIES, months),
        REMEDY_SCORES: series_table(derived_series(study).remedies, REMEDY_SERIES, months),
    }
    for name, frame in series.items():
        study.folder.derived.write(name, study.manifest.test_rows, format_table(frame, "parquet"))
    tables = {name: table(study) for name, table in TABLES.items()}
    study.saved = Saved(tables, series[TRADED], oracle(study), dict(mlflow or study.saved.mlflow))
    units = {
        name: {column.name: column.unit for column in table.shown_columns().values()}
        for name, table in TABLES.items()
    }
    captions = {name: table_caption(study, table) for name, table in TABLES.items()}
    return write_snapshot(study, study.saved, units, captions, finished=state_of(study).is_complete)
