"""Open a study from MLflow alone."""

import tempfile
from pathlib import Path

from mlflow import MlflowClient

from hyperlens.common.credentials import cause_of
from hyperlens.common.errors import InputError, log
from hyperlens.common.sqlite import sqlite_file
from hyperlens.common.text import suggest
from hyperlens.results import SNAPSHOT, StudyResults, open_snapshot
from hyperlens.tracking.artifacts import moved_artifacts
from hyperlens.tracking.client import open_client
from hyperlens.tracking.experiment import experiment_name
from hyperlens.tracking.mirror import SNAPSHOT_TAG
from hyperlens.tracking.runs import OWNER_TAG


def fetch_study(tracking_uri: str, name: str) -> StudyResults:
    """Open the study of this name from the snapshot that its mirror holds."""
    database = sqlite_file(tracking_uri)
    if database is not None and not database.is_file():  # MLflow would create it.
        raise InputError(f"--tracking-uri: there is no file {database}. Check the path.")
    try:
        return _download(open_client(tracking_uri), experiment_name(name, tracking_uri), database)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"--tracking-uri: {cause_of(error, tracking_uri)}. Check the address and your access."
        ) from None


def _download(client: MlflowClient, name: str, database: Path | None) -> StudyResults:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        names = [other.name for other in client.search_experiments()]
        raise InputError(f"--study: MLflow has no study {name!r}. {suggest(name, names)}")
    runs = client.search_runs([experiment.experiment_id], f"tags.`{SNAPSHOT_TAG}` != ''")
    if not runs:
        raise InputError(
            f"--study: {name!r} has not been mirrored to its end. Ask its owner to run "
            "`hyperlens sync`."
        )
    if len({(run.data.tags["hyperlens.study"], run.data.tags.get(OWNER_TAG)) for run in runs}) > 1:
        log.warning("Several study folders are mirrored as %r; this is the latest.", name)
    latest = max(runs, key=lambda run: int(run.data.tags[SNAPSHOT_TAG]))
    if database and (artifacts := moved_artifacts(database, latest.info.run_id)):
        return open_snapshot(artifacts / SNAPSHOT)
    with tempfile.TemporaryDirectory() as scratch:
        return open_snapshot(Path(client.download_artifacts(latest.info.run_id, SNAPSHOT, scratch)))
