"""The MLflow mirror of a study folder."""

import os

# Users hold licensed data. This must be set before MLflow is imported.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
