"""`anomaly-returns.parquet`: the returns of the known anomalies in the test months."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.common.errors import log
from hyperlens.common.months import format_month
from hyperlens.common.text import listed
from hyperlens.panel.layouts.anomalies import read_anomalies
from hyperlens.panel.read.source import unnamed
from hyperlens.spec.study import Study
from hyperlens.store.aggregates import SeriesGroup
from hyperlens.store.files import ANOMALIES
from hyperlens.store.folder import StudyFolder
from hyperlens.store.study import ScoredStudy, StoredStudy, cached
from hyperlens.tables.forecasts.resampling import LEAST_MONTHS

ALL_SIX = "all"  # In place of an anomaly's name, for the closest ones together.


def tested_anomalies(study: Study, test_months: range) -> pl.DataFrame | None:
    """Read the study's anomalies, and keep the test months of those that have enough of them."""
    if study.baselines.anomalies is None:
        return None
    whole, place = read_anomalies(study.baselines, study.document), ("baselines", "anomalies")
    if ALL_SIX in whole.columns:
        message = f"tables use `{ALL_SIX}` for several anomalies together. Rename that column."
        raise study.document.error(place, message)
    tested = whole.filter(pl.col("month").is_between(test_months[0], test_months[-1]))
    columns = {column.name: unnamed(column) for column in tested.get_columns()[1:]}
    counts = {name: c.count() for name, c in columns.items() if c.drop_nulls().n_unique() > 1}
    if (most := max(counts.values(), default=0)) < LEAST_MONTHS:
        raise study.document.error(
            place,
            f"a test needs {LEAST_MONTHS} months, and the anomalies have returns in {most} of the "
            f"test months, {format_month(test_months[0])} to {format_month(test_months[-1])}. Use "
            "a file or a test period that overlaps more, or remove this key.",
        )
    # A short series would be among the closest by chance, and would cut the months of all six.
    least = max(LEAST_MONTHS, (most + 1) // 2)
    if short := [name for name in whole.columns[1:] if counts.get(name, 0) < least]:
        log.info(
            "%d of %d anomalies are left out, as they move in fewer than %d test months: %s.",
            *(len(short), whole.width - 1, least, listed(short)),
        )
    if most < len(test_months):
        log.warning("The anomalies cover %d of %d test months.", most, len(test_months))
    months = pl.Series("month", map(format_month, tested["month"]))
    return pl.DataFrame([months, *(c for c in tested.get_columns()[1:] if c.name not in short)])


def save_anomalies(folder: StudyFolder, table: pl.DataFrame | None) -> None:
    """Keep the `tested_anomalies` in the folder, or remove those of an earlier run."""
    if table is None:
        (folder.path / ANOMALIES).unlink(missing_ok=True)
    else:
        folder.write_table(ANOMALIES, table)


@cached
def anomaly_returns(study: ScoredStudy) -> dict[str, FloatArray]:
    """Each anomaly's return in every test month, or NaN."""
    by_name = SeriesGroup("anomalies", ("return",)).all(study, _stored_returns)
    return {name: series[0] for name, series in by_name.items()}


def _stored_returns(study: StoredStudy) -> dict[str, FloatArray]:
    if (table := study.folder.read_cache(ANOMALIES)) is None:
        return {}
    row_of = {month: row for row, month in enumerate(table["month"])}
    rows = [row_of.get(month, -1) for month in study.calendar.months]
    return {c.name: np.append(c.to_numpy(), np.nan)[None, rows] for c in table.get_columns()[1:]}
