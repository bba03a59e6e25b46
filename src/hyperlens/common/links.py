"""Addresses in MLflow's web interface."""


def runs_page(server: str, experiment: str, run: str | None = None) -> str:
    """The address of an experiment's list of runs, or of one run."""
    # Without the query, MLflow shows its menu for language models.
    page = "runs" if run is None else f"runs/{run}"
    return f"{server}/#/experiments/{experiment}/{page}?workflowType=machine_learning"
