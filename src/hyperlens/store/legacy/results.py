"""Which of the results that hyperlens 0.2 stored need more than rescoring."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, IntArray
from hyperlens.evaluation.quantiles import SAME_FORECAST
from hyperlens.store.manifest import Manifest
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import Scores

REFITTING_FOR_CRITERIA = (
    "An earlier hyperlens kept only the MSE of %s. For design.select_by they are made again."
)


def fits_without_criteria(manifest: Manifest, scores: pl.DataFrame) -> set[tuple[str, str]]:
    """Return the keys of the validation fits that `select_by` needs, and that have only an MSE."""
    if all(design.select_by == "mse" for design in manifest.models[0].designs):
        return set()
    scores = scores.filter(pl.col("validation_selection").is_null())
    return set(scores.select("config_key", "split_key").iter_rows()) & {
        (config.key, split.key)
        for model in manifest.models
        for split in model.splits
        for config in model.configs
        if split.validation_months and len(model.configs) > 1
    }


def unnamed_configurations(
    models: Iterable[StoredModel], scores: Scores
) -> Iterator[tuple[list[str], int | None, IntArray, set[str]]]:
    """Find the stored configurations that no model names, on the splits that the models have.

    They are all that hyperlens 0.2 left of a grid that was narrowed, and may have been any model's.

    Yields:
        For each set of splits: the configurations' keys, the validation length, their rows of the
        scores shaped (configurations, refits), and the names of the models with those splits.
    """
    owners: dict[tuple[int | None, tuple[str, ...]], set[str]] = defaultdict(set)
    named: set[str] = set()
    for model in models:
        record = model.record
        named.update(config.key for config in record.configs)
        for months in record.validations if model.record.holds_out else [None]:
            for design in record.fitted_designs:
                owners[months, tuple(record.split_keys(design, months))].add(record.name)
    if keys := sorted(set(scores.frame["config_key"].drop_nulls()) - named):
        for (months, splits), names in owners.items():
            rows = np.array([[scores.row_of.get((key, s), -1) for s in splits] for key in keys])
            yield keys, months, rows, names


def ranking_marks(constant_months: Iterable[Float32Array]) -> list[str]:
    """Return a mark for an analysis's key, if a forecast that counts as constant has noise.

    Hyperlens 0.2 ranked that noise, so its analyses of such a refit must not be reused.
    """
    return ["noise"] if any(np.ptp(month) > SAME_FORECAST for month in constant_months) else []
