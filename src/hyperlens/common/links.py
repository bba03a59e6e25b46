"""Addresses in MLflow's web interface."""

MLFLOW_VIEW = "hyperlens"  # The key under which an experiment keeps its list's order and columns.


def runs_page(server: str, experiment: str, run: str | None = None) -> str:
    """The address of an experiment's list of runs, or of one run."""
    page = f"runs?viewStateShareKey={MLFLOW_VIEW}&" if run is None else f"runs/{run}?"
    # Without the query, MLflow shows its menu for language models.
    return f"{server}/#/experiments/{experiment}/{page}workflowType=machine_learning"
