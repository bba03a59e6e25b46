"""The MLflow mirror of a study folder."""

import os

# Users hold licensed data. This must be set before MLflow is imported.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
# By default a server that is down is tried for minutes. `sync` makes up for giving up sooner.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
# Otherwise MLflow prints two links for each run, with the URI's password in them.
os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
