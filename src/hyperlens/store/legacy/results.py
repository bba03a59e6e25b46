"""Which of the results that earlier releases stored need more than rescoring."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from hyperlens.common.arrays import Float32Array, IntArray
from hyperlens.evaluation.quantiles import SAME_FORECAST
from hyperlens.store.folder import StudyFolder
from hyperlens.store.manifest import Manifest
from hyperlens.store.model import StoredModel
from hyperlens.store.scores import Scores

REFITTING_FOR_CRITERIA = (
    "An earlier hyperlens kept only the MSE of %s. For design.select_by they are made again."
)
REFITTING_WRONG_NORMS = (
    "Hyperlens 0.3 made a mistake in %s: it lost batch norm's running moments where networks with "
    "and without dropout were trained together. They are fitted again, and their results change."
)
_NETWORKS = ("network", "volatility", "online")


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


def fits_with_wrong_norms(manifest: Manifest, folder: StudyFolder) -> set[tuple[str, str]]:
    """Return the keys of the batch-normalised nets that hyperlens 0.3 trained in a mixed stack.

    That is a stack in which only some nets had dropout. A file of scores holds one stack or search.
    """
    has_dropout: list[tuple[str, bool]] = []
    for model in (model for model in manifest.models if model.family in _NETWORKS):
        searched = {} if model.grid_configs else model.space
        for config in model.configs:
            norms, rates = (
                searched.get(name, [config.values.get(name)]) for name in ("batch_norm", "dropout")
            )
            if isinstance(norms, Sequence) and isinstance(rates, Sequence) and any(norms):
                has_dropout += [(config.key, bool(rate)) for rate in rates]
    if len({dropout for _, dropout in has_dropout}) < 2:
        return set()
    kinds = pl.DataFrame(has_dropout, ["config_key", "dropout"], orient="row")
    is_of_release = pl.col("software").is_null() & pl.col("validation_selection").is_not_null()
    wrong: set[tuple[str, str]] = set()
    suspects = folder.scores().filter(is_of_release).join(kinds, "config_key")
    for (file,), current in suspects.group_by("file"):
        # The whole file, since a run that was stopped may have refitted a part of it.
        stack = folder.scores_in(folder.path / "scores" / str(file))
        if stack is not None and stack.join(kinds, "config_key")["dropout"].n_unique() > 1:
            wrong.update(current.select("config_key", "split_key").iter_rows())
    return wrong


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
