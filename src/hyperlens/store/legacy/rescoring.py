"""What hyperlens 0.2 did not store, made up from what it did. Nothing is refitted."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.monthly import selection_gain
from hyperlens.store.calendar import Calendar
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest

RESCORED = "rescored.parquet"
_KEYS = ["config_key", "split_key", "forecast_column"]


def rescore(
    folder: StudyFolder, manifest: Manifest, calendar: Calendar, returns: FloatArray
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The folder's scores, each with its selection gain and today's `constant`.

    What had to be computed from the forecasts comes second, together with what was computed
    before: saved as `RESCORED`, it spares the next reader the work. None if there was nothing.
    """
    scores, saved = folder.scores(), folder.read_table(RESCORED)
    if saved is not None:
        scores = scores.update(saved, on=_KEYS)
    refit_of = {s.key: calendar.refits.index(s.refit) for m in manifest.models for s in m.splits}
    lacking = scores.filter(
        pl.col("selection").is_null(),
        pl.col("forecast_column").is_not_null(),
        pl.col("split_key").is_in(list(refit_of)),
    )
    if lacking.is_empty():
        return scores, None
    computed = pl.concat(
        _score_again(folder, file, results, calendar, refit_of[split], returns)
        for (file, split), results in lacking.group_by("file", "split_key", maintain_order=True)
    )
    return scores.update(computed, on=_KEYS), pl.concat(
        t for t in (saved, computed) if t is not None
    )


def _score_again(
    folder: StudyFolder,
    file: str,
    results: pl.DataFrame,
    calendar: Calendar,
    refit: int,
    returns: FloatArray,
) -> pl.DataFrame:
    by_column = folder.forecasts(file, results["forecast_column"].unique().to_list())
    forecasts = np.array([by_column[column] for column in results["forecast_column"]])
    months = (
        selection_gain(
            np.ascontiguousarray(forecasts[:, rows]), returns[calendar.month_rows[month]]
        )
        for month, rows in calendar.months_of(refit)
    )
    selection, constant = (pl.Series(np.column_stack(s)) for s in zip(*months, strict=True))
    return results.select(
        *_KEYS, selection=selection.arr.to_list(), constant=constant.arr.to_list()
    )


def save_upgrade(folder: StudyFolder, rescored: pl.DataFrame | None) -> None:
    """Keep what `rescore` has computed, and remove what is no longer read."""
    if rescored is not None:
        folder.write_table(RESCORED, rescored)
    (folder.path / "receipt.json").unlink(missing_ok=True)  # Hyperlens 0.3's list of fresh files.
