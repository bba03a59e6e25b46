"""Fits that raised an error, and the models that have no result because of them."""

from hyperlens.store.scores import FAILED, OK
from hyperlens.store.study import ScoredStudy, cached
from hyperlens.tables.forecasts.paths import config_paths
from hyperlens.tables.forecasts.picks import ok_picks


@cached
def failure_messages(study: ScoredStudy, model: str) -> list[str]:
    """The message of each of a model's fits that failed, on one line."""
    scores, rows = study.scores, study.models[model].all_rows
    failed = rows[scores.status[rows] == FAILED]
    return [" ".join(scores.details(row)["message"].split()) for row in failed]


@cached
def failed_models(study: ScoredStudy) -> list[str]:
    """The finished models whose failures have left no configuration or pick with a result."""
    return [
        name
        for name, model in study.models.items()
        if failure_messages(study, name)
        and (model.all_rows >= 0).all()
        and not any((paths.status == OK).any() for paths in config_paths(study, model).values())
        and not any(pick.model is model for pick in ok_picks(study))
    ]
