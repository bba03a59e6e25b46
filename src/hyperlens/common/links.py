"""Addresses in MLflow's web interface."""

MLFLOW_VIEW = "hyperlens"  # The key under which an experiment keeps its list's order and columns.
_MENU = "workflowType=machine_learning"  # Without it, MLflow shows its menu for language models.


def runs_page(server: str, experiment: str, run: str | None = None) -> str:
    """The address of an experiment's list of runs, or of one run."""
    page = f"runs?viewStateShareKey={MLFLOW_VIEW}&" if run is None else f"runs/{run}?"
    return f"{server}/#/experiments/{experiment}/{page}{_MENU}"


def report_page(experiment: str, run: str) -> str:
    """The address of the report that a run holds, from any other page of the same server."""
    return f"#/experiments/{experiment}/runs/{run}/artifacts/report.html?{_MENU}"
