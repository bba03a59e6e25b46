from mlflow import MlflowClient

from hyperlens.runner import run_backtest
from hyperlens.tracking.background import BackgroundMirror
from hyperlens.tracking.database import embedded_uri
from tests.helpers import study_of


def runs_of(folder, name="test", uri=None):
    client = MlflowClient(uri or embedded_uri(folder))
    return client, client.search_runs([client.get_experiment_by_name(name).experiment_id])


def of_kind(runs, kind):
    return [run for run in runs if run.data.tags["hyperlens.kind"] == kind]


def lassos(*alphas):
    return study_of({"m": {"family": "lasso", "grid": {"alpha": list(alphas)}}})


def sync(results, uri=None, **options):
    """With a line of text for the report, which takes long to draw."""
    BackgroundMirror(lambda: results, uri, **options).finish(results, lambda _: "A report.")


def mirrored(study, frame, folder, uri=None, **options):
    """The store's runs after this study. `options` are those of `run_backtest`."""
    sync(run_backtest(study, frame, folder, **options), uri)
    return runs_of(folder, uri=uri)[1]
