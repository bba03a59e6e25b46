"""Which of a search's hyperparameters its good trials have in common."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
import polars as pl

from hyperlens.search.export import distributions_of
from hyperlens.search.validation import loss_of
from hyperlens.spec.space import SearchSpec

_MIN_TRIALS = 10


def search_importance(
    search: SearchSpec, studies: Sequence[Sequence[Mapping[str, Any]]]
) -> dict[str, float]:
    """Each hyperparameter's importance in a search; empty if there are too few trials.

    It is Optuna's PED-ANOVA on all refits together, each trial's loss ranked within its refit.
    """
    trial_ranks: list[tuple[Mapping[str, Any], float]] = []
    for trials in studies:
        with_loss = [
            t for t in trials if t["validation_mse"] is not None and t["repeat_of"] is None
        ]
        ranks = pl.Series(list(map(loss_of, with_loss)), dtype=pl.Float64).rank()
        ranks /= len(with_loss) + 1
        trial_ranks += zip(with_loss, ranks, strict=True)
    if len(trial_ranks) < _MIN_TRIALS:
        return {}
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study()
    space = distributions_of(search, [trial for trial, _ in trial_ranks])
    study.add_trials(
        optuna.trial.create_trial(value=rank, params=trial["values"], distributions=space)
        for trial, rank in trial_ranks
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluator = optuna.importance.PedAnovaImportanceEvaluator()
        return optuna.importance.get_param_importances(study, evaluator=evaluator)
