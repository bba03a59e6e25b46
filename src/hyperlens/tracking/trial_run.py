"""Try a store with one run, for `hyperlens doctor`."""

import tempfile
import uuid
from pathlib import Path

from hyperlens.common.sqlite import sqlite_file
from hyperlens.tracking.artifacts import artifact_root
from hyperlens.tracking.client import open_client
from hyperlens.tracking.database import prepare_database
from hyperlens.tracking.experiment import experiment_name, open_experiment


def write_and_remove(tracking_uri: str | None) -> None:
    """Raise unless a run and its artifact can be written, read and removed again.

    Without a URI, the store is one such as a study folder has.
    """
    database = sqlite_file(tracking_uri or "")
    if database is not None and not database.is_file():  # MLflow would create it.
        raise FileNotFoundError(f"There is no file {database}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        client = open_client(tracking_uri or prepare_database(Path(scratch)))
        name = experiment_name(f"hyperlens-doctor-{uuid.uuid4().hex[:8]}", tracking_uri)
        # A server chooses where artifacts go; otherwise none must be left behind.
        served = (tracking_uri or "").startswith(("http", "databricks"))
        experiment = open_experiment(client, name, None if served else artifact_root(Path(scratch)))
        try:
            run = client.create_run(experiment).info.run_id
            client.log_metric(run, "r2_oos", 0.5, synchronous=True)
            client.log_text(run, name, "name.txt")
            client.set_terminated(run)
            text = Path(client.download_artifacts(run, "name.txt", scratch)).read_text()
            if (text, client.get_run(run).data.metrics) != (name, {"r2_oos": 0.5}):
                raise ValueError("The run came back changed")
            client.delete_run(run)
        finally:
            client.delete_experiment(experiment)
