"""Which of a search's hyperparameters its good trials have in common."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
import polars as pl

from hyperlens.search.export import distributions_of
from hyperlens.spec.space import SearchSpec

_LEAST_TRIALS = 10


def search_importance(
    search: SearchSpec, studies: Sequence[Sequence[Mapping[str, Any]]]
) -> dict[str, float]:
    """Optuna's PED-ANOVA on all refits together, each trial's loss ranked within its own."""
    pooled: list[tuple[Mapping[str, Any], float]] = []
    for trials in studies:
        scored = [t for t in trials if t["validation_mse"] is not None and t["repeat_of"] is None]
        ranks = pl.Series([t["validation_mse"] for t in scored], dtype=pl.Float64).rank() / (
            len(scored) + 1
        )
        pooled += zip(scored, ranks, strict=True)
    if len(pooled) < _LEAST_TRIALS:
        return {}
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study, space = optuna.create_study(), distributions_of(search, [trial for trial, _ in pooled])
    study.add_trials(
        optuna.trial.create_trial(value=rank, params=trial["values"], distributions=space)
        for trial, rank in pooled
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluator = optuna.importance.PedAnovaImportanceEvaluator()
        return optuna.importance.get_param_importances(study, evaluator=evaluator)
