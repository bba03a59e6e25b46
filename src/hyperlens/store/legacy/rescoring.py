"""Scores that earlier releases did not store, from their forecasts. Nothing is refitted."""

import numpy as np
import polars as pl

from hyperlens.common.arrays import FloatArray
from hyperlens.evaluation.monthly import selection_scores
from hyperlens.store.calendar import Calendar
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest

RESCORED = "rescored.parquet"
_KEYS = ["config_key", "split_key", "forecast_column"]


def rescore(
    folder: StudyFolder, manifest: Manifest, calendar: Calendar, returns: FloatArray
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The folder's scores, each with its selection gain, variance and today's `constant`.

    What had to be computed from the forecasts comes second, together with what was computed
    before: saved as `RESCORED`, it spares the next reader the work. None if there was nothing.
    """
    scores, saved = folder.scores(), folder.read_table(RESCORED)
    if saved is not None:
        scores = scores.update(saved, on=_KEYS)
    refit_of = {s.key: calendar.refits.index(s.refit) for m in manifest.models for s in m.splits}
    lacking = scores.filter(
        pl.col("variance").is_null(),
        pl.col("forecast_column").is_not_null(),
        pl.col("split_key").is_in(list(refit_of)),
    )
    if lacking.is_empty():
        return scores, None
    computed = pl.concat(
        _score_again(folder, file, results, calendar, refit_of[split], returns)
        for (file, split), results in lacking.group_by("file", "split_key", maintain_order=True)
    )
    kept = computed if saved is None else pl.concat([saved, computed], how="diagonal")
    return scores.update(computed, on=_KEYS), kept.unique(_KEYS, keep="last", maintain_order=True)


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
        selection_scores(
            np.ascontiguousarray(forecasts[:, rows]), returns[calendar.month_rows[month]]
        )
        for month, rows in calendar.months_of(refit)
    )
    by_score = (pl.Series(np.column_stack(s)).arr.to_list() for s in zip(*months, strict=True))
    selection, constant, variance = by_score
    return results.select(*_KEYS, selection=selection, constant=constant, variance=variance)


def save_upgrade(folder: StudyFolder, rescored: pl.DataFrame | None) -> None:
    """Keep what `rescore` has computed, and remove what is no longer read."""
    if rescored is not None:
        folder.write_table(RESCORED, rescored)
    (folder.path / "receipt.json").unlink(missing_ok=True)  # Hyperlens 0.3's list of fresh files.
