"""Searches as an Optuna database, for optuna-dashboard and Optuna's own analyses."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna import distributions
from optuna.trial import TrialState

from hyperlens.common.sqlite import sqlite_uri
from hyperlens.search.validation import loss_of
from hyperlens.spec.space import Dimension, Range, SearchSpec

_STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}


def export_searches(
    searches: Iterable[tuple[str, SearchSpec, Sequence[Mapping[str, Any]]]], path: Path
) -> None:
    """Write a study per (name, search, trials). Parameters are the values fitted, not quantiles."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    storage = optuna.storages.RDBStorage(sqlite_uri(path))
    for name, search, trials in searches:
        space = distributions_of(search, trials)
        study = optuna.create_study(storage=storage, study_name=name, direction="minimize")
        study.add_trials(
            optuna.trial.create_trial(
                state=_STATES.get(trial["state"], TrialState.FAIL),
                value=loss_of(trial),
                params=trial["values"],
                distributions=space,
            )
            for trial in trials
        )
    storage.engine.dispose()


def distributions_of(
    search: SearchSpec, trials: Sequence[Mapping[str, Any]]
) -> dict[str, distributions.BaseDistribution]:
    """The Optuna distribution of each hyperparameter in the search's space."""
    return {
        name: _distribution(dimension, [trial["values"][name] for trial in trials])
        for name, dimension in search.space.items()
    }


def _distribution(dimension: Dimension, values: list[Any]) -> distributions.BaseDistribution:
    """One dimension as an Optuna distribution, widened to the values fitted.

    A cap at the panel's width may have moved those outside the dimension.
    """
    if not isinstance(dimension, Range):
        return distributions.CategoricalDistribution(list(dict.fromkeys([*dimension, *values])))
    low = min(dimension.low, *values)
    if isinstance(low, int):
        return distributions.IntDistribution(low, int(dimension.high), log=dimension.log)
    return distributions.FloatDistribution(low, dimension.high, log=dimension.log)
