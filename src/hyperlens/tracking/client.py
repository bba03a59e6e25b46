"""The one way that an MLflow store is opened."""

import logging
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from mlflow import MlflowClient

from hyperlens.common.errors import log

# MLflow's own client waits about as long in all. Its setting would do so for a dead server too.
_SECONDS_BETWEEN_ATTEMPTS = (1, 2, 4, 8, 16, 32, 60, 60, 60)


def open_client(uri: str) -> MlflowClient:
    """A client of the store as it is now, which waits whenever the server limits its rate."""
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    forget_store(uri)
    return cast(MlflowClient, _PatientClient(MlflowClient(uri)))


def forget_store(uri: str) -> None:
    """Clear what MLflow remembers of a store for the life of the process.

    It keeps artifacts' paths by run id, which a copied folder shares with its original. And it
    keeps a database open after its file was deleted or replaced.
    """
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from mlflow.tracking._tracking_service import utils

    utils._artifact_repos_cache.clear()
    if engine := SqlAlchemyStore._engine_map.pop(uri, None):
        engine.dispose()
        utils._tracking_store_registry._get_store_with_resolved_uri.cache_clear()


def delete_for_good(client: MlflowClient, run: str) -> None:
    """Remove a run from a database, as `mlflow gc` does. The client itself can only hide one."""
    client._tracking_client.store._hard_delete_run(run)


def _is_rate_limit(error: Exception) -> bool:
    # MLflow's error drops the response's status if a gateway has sent JSON of its own.
    responses = (
        frame.f_locals.get("response") for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    statuses = {getattr(response, "status_code", None) for response in responses}
    return 429 in statuses or "too many 429 error responses" in str(error)


class _PatientClient:
    """Passes each call on to a client, and repeats it for as long as the rate is limited."""

    def __init__(self, client: MlflowClient) -> None:
        self._client, self._has_waited = client, False

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._client, name)
        return partial(self._call, found) if callable(found) else found

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        for seconds in _SECONDS_BETWEEN_ATTEMPTS:
            try:
                return method(*arguments, **options)
            except Exception as error:
                if not _is_rate_limit(error):
                    raise
            if not self._has_waited:
                log.info("The MLflow server limits the rate of requests, so this takes longer.")
                self._has_waited = True
            time.sleep(seconds)
        return method(*arguments, **options)
